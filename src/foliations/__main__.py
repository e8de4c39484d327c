"""`python -m foliations`."""

from foliations.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
