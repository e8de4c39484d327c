"""Fit foliations and write backbone curves. See `python train.py --help`."""

from foliations.cli.exits import run_and_exit
from foliations.cli.main import main

if __name__ == "__main__":
    run_and_exit(main)
