"""The checkout's own environment, .venv, on Windows, macOS and Linux.

This runs before anything is installed, under whichever Python the user has. So it needs only the
standard library, and contacts nothing but the index that pip is configured with.
"""

import ast
import contextlib
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
WINDOWS = os.name == "nt"
PYTHON = VENV / ("Scripts/python.exe" if WINDOWS else "bin/python")
LIBRARIES = VENV / ("Lib" if WINDOWS else "lib")
LOCK = VENV / ".setup.lock"
STAMP = VENV / ".setup.done"
UNFINISHED = VENV / ".setup.unfinished"
LOG = VENV / "setup.log"
VERSIONS = ("3.11", "3.12", "3.13")  # Hydra does not run on 3.14


def set_up(*more_extras):
    """Make .venv with the pinned versions, unless it is up to date."""
    extras = {"formats", "sweep", *more_extras}
    try:
        if extras <= installed_extras():
            return
        VENV.mkdir(exist_ok=True)
        with LOCK.open("a") as lock:
            wait_for(lock)
            if not extras <= installed_extras():
                install(extras | installed_extras(), lock)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"error: setting up {VENV} failed: {error}")


def hand_over(*arguments):
    """Run .venv's Python in place of this process."""
    command = [str(word) for word in (PYTHON, *arguments)]
    if not WINDOWS:
        os.execv(PYTHON, command)
    # There, exec would return to the prompt at once. Ctrl-C reaches the child by itself.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def fingerprint():
    """Changes with the dependencies, and when the checkout is moved."""
    files = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.txt")]
    return hashlib.sha256(b"\0".join([os.fsencode(ROOT), *files])).hexdigest()


def installed_extras():
    words = STAMP.read_text().split() if STAMP.exists() and PYTHON.exists() else []
    return set(words[1:]) if words[:1] == [fingerprint()] else set()


def wait_for(lock):
    """Take turns with other commands. The system drops the lock if this process is killed."""
    if not try_to_take(lock):
        print(f"Waiting for another command to set up {VENV}.", file=sys.stderr, flush=True)
        while not try_to_take(lock):
            time.sleep(0.5)


def try_to_take(lock):
    try:
        if WINDOWS:
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (OSError, ImportError):
        pass  # some cluster file systems have no locks
    return True


def base_python():
    """This Python if it will do, or else another. Never one inside .venv, which is made anew."""
    probe = "import sys; print(*sys.version_info[:2], sep='.'); print(ascii(sys._base_executable))"
    commands = [[sys.executable], ["python3"], ["python"]]
    commands += [["py", f"-{each}"] if WINDOWS else [f"python{each}"] for each in VERSIONS]
    for command in commands:
        with contextlib.suppress(OSError):
            found = subprocess.run([*command, "-c", probe], capture_output=True, text=True)
            version, _, path = found.stdout.strip().partition("\n")
            if version in VERSIONS:
                return ast.literal_eval(path)
    sys.exit(f"error: no Python {', '.join(VERSIONS)} is on the PATH. Install one of them")


def install(extras, lock):
    # The child shares the lock, so that it keeps others out even if we are killed.
    shared = {} if WINDOWS else {"pass_fds": [lock.fileno()]}

    def run(*words, folder=ROOT, required=True):
        with LOG.open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            code = subprocess.call([str(word) for word in words], cwd=folder, **streams, **shared)
        if code and required:
            tail = "\n".join(LOG.read_text(errors="replace").splitlines()[-15:])
            sys.exit(f"{tail}\nerror: setting up {VENV} failed. The whole log is {LOG}")

    print(f"Setting up {VENV}. This takes a few minutes, once.", file=sys.stderr, flush=True)
    LOG.write_text("")
    # A first installation that was cut short may hold half a package, which pip takes for whole.
    if UNFINISHED.exists() or not PYTHON.exists():
        python = base_python()
        UNFINISHED.touch()
        for folder in (PYTHON.parent, LIBRARIES):
            shutil.rmtree(folder, ignore_errors=True)
        run(python, "-m", "venv", VENV)
    pip = (PYTHON, "-m", "pip", "install", "--no-input", "--no-compile")
    run(*pip, "--constraint", "requirements.txt", "--editable", f".[{','.join(sorted(extras))}]")
    # On every core, unlike pip. Some packages ship files for other Pythons, which fail harmlessly.
    # It also writes under PYTHONDONTWRITEBYTECODE, with which every run would compile anew.
    but_tests = ("-x", r"site-packages.*[/\\]tests[/\\]")
    run(PYTHON, "-m", "compileall", "-qj0", *but_tests, LIBRARIES, "src", required=False)
    UNFINISHED.unlink(missing_ok=True)
    # One small run compiles the kernels and indexes the fonts, which the user's would wait for.
    with tempfile.TemporaryDirectory() as scratch:
        for words in (["example", "hits"], ["data.path=hits"]):
            run(PYTHON, "-m", "foliations", *words, folder=scratch, required=False)
    STAMP.write_text(" ".join([fingerprint(), *sorted(extras)]))
