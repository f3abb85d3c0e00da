"""Print shiftwatch's figures beside the paper's, and draw the plots of docs/paper.md."""

from benchmarks import command
from benchmarks.paper import change_points, false_alarms, power, speed, tails, thresholds

EXPERIMENTS = {
    "thresholds": thresholds.run,
    "power": power.run,
    "change-points": change_points.run,
    "false-alarms": false_alarms.run,
    "tails": tails.run,
    "speed": speed.run,
}


def main() -> None:
    command.run(EXPERIMENTS, command.parser(__package__, __doc__, EXPERIMENTS).parse_args())


if __name__ == "__main__":
    main()
