"""The command line that the benchmarks share."""

import argparse
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from benchmarks.report import Report

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def parser(package: str, description: str, experiments: Collection[str]) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(prog=f"python -m {package}", description=description)
    options.add_argument("--only", nargs="+", choices=experiments, help="the experiments to run")
    options.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    options.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    options.add_argument("--images", type=Path, default=IMAGES, help="default: docs/images")
    return options


def run(experiments: Mapping[str, Callable[[Report], None]], arguments: argparse.Namespace) -> None:
    """Run the chosen experiments, and exit with an error if a figure missed its target."""
    report = Report(arguments.seed, arguments.scale, arguments.images)
    for name in arguments.only or experiments:
        experiments[name](report)
    if report.misses:
        sys.exit(f"Figures outside their target, marked MISS: {report.misses}")
    print("Every figure met its target.")
