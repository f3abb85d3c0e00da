"""Measure `wasserstein_test` and `fit_test`, for docs/tests.md and docs/paper.md."""

from benchmarks import command
from benchmarks.families import level, power

EXPERIMENTS = {
    "level": level.usual_levels,
    "tails": level.far_tails,
    "lognormal-fit": level.lognormal_fit,
    "rounding": level.rounding,
    "power": power.two_samples,
    "fit-power": power.fit,
}


def main() -> None:
    command.run(EXPERIMENTS, command.parser(__package__, __doc__, EXPERIMENTS).parse_args())


if __name__ == "__main__":
    main()
