"""Reproduce the simulated examples and figures of R. Szalai, arXiv 2512.12432."""

import argparse
import sys
from pathlib import Path

from foliations.support.notes import FoliationsError

SYSTEMS = (
    "shaw_pierre",
    "shaw_pierre_forced",
    "shaw_pierre_parametric",
    "car_following",
    "car_following_forced",
)


def main() -> int:
    """Returns 1 if a measured figure misses its target, and 2 for a mistake of the user's."""
    parser = argparse.ArgumentParser("scripts/paper", description=__doc__)
    parser.add_argument("systems", nargs="*", help=f"some of {', '.join(SYSTEMS)}; all by default")
    parser.add_argument(
        "--output", type=Path, default=Path("outputs/paper"), help="default: %(default)s"
    )
    parser.add_argument(
        "--accuracy",
        action="store_true",
        help="instead, print the presets' worst errors over several seeds, beside their targets",
    )
    parser.add_argument("--threads", type=int, help="by default, one for each core")
    flags = parser.parse_args()
    if unknown := [name for name in flags.systems if name not in SYSTEMS]:
        parser.error(f"there is no example {unknown[0]}. Choose from {', '.join(SYSTEMS)}")
    systems = [name for name in SYSTEMS if name in (flags.systems or SYSTEMS)]
    try:
        if flags.accuracy:
            from accuracy import print_table

            return 0 if print_table(systems, flags.threads) else 1
        from examples import reproduce

        reproduce(systems, flags.output, flags.threads)
    except (FoliationsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
