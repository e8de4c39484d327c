import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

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


AHEAD = """
import os, signal, time
from foliations.support.forks import running_ahead

(done, finish), large = os.pipe(), bytes(10**6)  # more than a pipe holds

def failing():
    yield from (large, os.getpid())
    os.write(finish, b"!")
    raise ValueError

def endless():
    yield os.getpid()
    time.sleep(999)

with running_ahead(failing) as values:
    os.read(done, 1)  # it has come so far before any value was taken
    first, second = values
    assert first == large and second != os.getpid()
with running_ahead(endless) as values:
    child = next(values)
print(os.path.exists(f"/proc/{child}"), flush=True)
with running_ahead(endless) as values:
    next(values)
    os.kill(os.getpid(), signal.SIGKILL)  # an orphan would keep the output open
"""


def printed_by(program):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    return done.stdout, done.stderr


def test_jobs_keep_their_order_and_errors_and_outlive_a_process():
    assert printed_by(PROGRAM) == ("raised\n", "")


def test_work_runs_ahead_fails_in_silence_and_ends_with_its_parent():
    assert printed_by(AHEAD) == ("False\n", "")
