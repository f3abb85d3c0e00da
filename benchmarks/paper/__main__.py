"""Print shiftwatch's figures beside the paper's, and draw the plots of docs/paper.md."""

import argparse
import sys
from pathlib import Path

from benchmarks.paper import change_points, false_alarms, power, speed, tails, thresholds
from benchmarks.paper.report import Report

EXPERIMENTS = {
    "thresholds": thresholds.run,
    "power": power.run,
    "change-points": change_points.run,
    "false-alarms": false_alarms.run,
    "tails": tails.run,
    "speed": speed.run,
}
IMAGES = Path(__file__).parents[2] / "docs" / "images"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, help="the experiments to run")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    parser.add_argument("--images", type=Path, default=IMAGES, help="default: docs/images")
    arguments = parser.parse_args()
    report = Report(arguments.seed, arguments.scale, arguments.images)
    for name in arguments.only or EXPERIMENTS:
        EXPERIMENTS[name](report)
    if report.misses:
        sys.exit(f"Figures outside their target, marked MISS: {report.misses}")
    print("Every figure met its target.")


if __name__ == "__main__":
    main()
