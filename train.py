"""Fit foliations and write backbone curves. See `python train.py --help`."""

from foliations.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
