"""Measure incidents on recordings of whole systems, beside a baseline and other detectors."""

from functools import partial
from pathlib import Path

from benchmarks import command
from benchmarks.incidents import experiments

RECORDED = {
    "pages": experiments.pages,
    "origins": experiments.origins,
    "host": experiments.host,
    "peers": experiments.of_peers,
}


def main() -> None:
    parser = command.parser(__package__, __doc__, [*RECORDED, "noise"])
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds fleet")
    arguments = parser.parse_args()
    recorded = {name: partial(run, folder=arguments.data) for name, run in RECORDED.items()}
    command.run({"noise": experiments.noise, **recorded}, arguments)


if __name__ == "__main__":
    main()
