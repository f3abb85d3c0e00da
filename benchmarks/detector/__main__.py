"""Measure the default detector beside its peers, and draw the plot of docs/accuracy.md."""

from functools import partial
from pathlib import Path

from benchmarks import command
from benchmarks.detector import (
    changes,
    dependent_noise,
    false_alarms,
    peers,
    real_data,
    scenarios,
    slow_movement,
    speed,
)

GENERATED = {
    "false-alarms": false_alarms.run,
    "early-false-alarms": false_alarms.early_at_the_default,
    "peer-false-alarms": false_alarms.beside_peers,
    "dependent-noise": dependent_noise.run,
    "delays": partial(changes.delays, peers=peers.at_usual_settings()),
    "segmentation": changes.segmentation,
    "explanations": changes.explanations,
    "slow-movement": partial(slow_movement.run, peers=peers.at_usual_settings()),
    "scenarios": scenarios.run,
    "speed": speed.run,
}
RECORDED = {
    "real-data": real_data.run,
    "peer-real-data": real_data.of_peers,
    "real-speed": speed.on_real_data,
    "point-speed": speed.point_by_point,
}


def main() -> None:
    parser = command.parser(__package__, __doc__, [*GENERATED, *RECORDED])
    parser.add_argument("--data", type=Path, help="the folder of ripe_rtt, skab and fleet")
    arguments = parser.parse_args()
    experiments = dict(GENERATED)
    if arguments.data:
        experiments |= {name: partial(run, folder=arguments.data) for name, run in RECORDED.items()}
    elif RECORDED.keys() & set(arguments.only or ()):
        parser.error("the experiments on real data need --data")
    else:
        print("No --data: the experiments on real data are left out.\n")
    command.run(experiments, arguments)


if __name__ == "__main__":
    main()
