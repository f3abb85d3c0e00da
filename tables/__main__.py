"""Remake the tables that ship in the wheel: `python -m tables`."""

import argparse
from pathlib import Path

from tables import null, scan, thresholds

SEED = 1
# Each group's program, and the folder of the package that it writes to.
GROUPS = {
    "two-sample": (null.make_two_sample, null.FOLDER),
    "normality": (null.make_normality, null.FOLDER),
    "exponential": (null.make_exponential, null.FOLDER),
    "exponential-fit": (null.make_exponential_fit, null.FOLDER),
    "gamma-fit": (null.make_gamma_fit, null.FOLDER),
    "scan": (scan.make, scan.FOLDER),
    "thresholds": (thresholds.make, thresholds.FOLDER),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tables", description=__doc__)
    parser.add_argument("--only", choices=GROUPS, help="make one group of tables")
    parser.add_argument("--seed", type=int, default=SEED, help="default: %(default)s")
    parser.add_argument("--out", type=Path, help="a folder to write to, instead of the package")
    arguments = parser.parse_args()
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    for name, (make, folder) in GROUPS.items():
        if arguments.only in (None, name):
            make(arguments.seed, arguments.out or folder)


if __name__ == "__main__":
    main()
