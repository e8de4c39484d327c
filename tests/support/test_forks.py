import subprocess
import sys

import pytest

# In a process of its own, since pytest's may have threads, and would then not fork.
PROGRAM = """
import os
from functools import partial
from foliations.support.forks import in_processes

parent, (begun, begin) = os.getpid(), os.pipe()

def job(number, is_fatal):
    if os.getpid() == parent:
        os.read(begun, 1)  # until the other process has taken a job
    else:
        os.write(begin, bytes(99))
        if is_fatal:
            os._exit(1)
    return number, os.getpid()

for is_fatal in False, True:
    numbers, ids = zip(*in_processes([partial(job, n, is_fatal) for n in range(9)], 2))
    assert numbers == tuple(range(9)) and (set(ids) == {parent}) == is_fatal
    os.read(begun, 9999)
try:
    in_processes([lambda: 1 / 0] * 9, 2)
except ZeroDivisionError:
    print("raised")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_jobs_keep_their_order_and_errors_and_outlive_a_process():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60
    )
    assert (done.stdout, done.stderr) == ("raised\n", "")
