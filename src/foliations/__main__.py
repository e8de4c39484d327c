"""`python -m foliations`."""

from foliations.cli.exits import run_and_exit
from foliations.cli.main import main

if __name__ == "__main__":
    run_and_exit(main)
