"""Remake the tables that ship in the wheel: `python -m tables`."""

import argparse
from pathlib import Path

from tables import null

SEED = 1
MAKERS = {"two-sample": null.make_two_sample, "normality": null.make_normality}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tables", description=__doc__)
    parser.add_argument("--only", choices=MAKERS, help="make one group of tables")
    parser.add_argument("--seed", type=int, default=SEED, help="default: %(default)s")
    parser.add_argument("--out", type=Path, help="a folder to write to, instead of the package")
    arguments = parser.parse_args()
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    for name, make in MAKERS.items():
        if arguments.only in (None, name):
            make(arguments.seed, arguments.out or null.FOLDER)


if __name__ == "__main__":
    main()
