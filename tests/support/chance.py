"""Tolerances for seeded statistical tests."""

import numpy as np
from scipy import stats


def at_least(share, runs):
    """The fewest successes that a true rate of `share` gives, but once in a hundred times."""
    return stats.binom.ppf(0.01, runs, share)


def generators(count):
    return [np.random.default_rng(seed) for seed in range(count)]
