"""Steps that ranks cannot prove, as in a short series, but that are plain from their size.

If a share q of successive points differ by g or more, noise keeps m points that far from the m
before them with a chance below qᵐ at each place.
"""

import math

import numpy as np

from shiftwatch._offline.scan import SHORTEST
from shiftwatch._stream.arrays import Floats

# Longer runs than this need no help.
_LONGEST_RUN = 8


def find_jumps(values: Floats, alpha: float) -> dict[int, float]:
    """Each jump's position and its score, which is at least 1."""
    n = len(values)
    moves = np.sort(np.abs(np.diff(values)))
    found = []
    lows = highs = values  # of the `run` points from each place on
    for run in range(2, min(_LONGEST_RUN, n // 2) + 1):
        lows, highs = np.minimum(lows[:-1], lows[1:]), np.maximum(highs[:-1], highs[1:])
        if run >= SHORTEST:
            gaps = np.maximum(lows[run:] - highs[:-run], lows[:-run] - highs[run:])
            most_moves = int((alpha / n) ** (1 / run) * len(moves))  # that may be as wide as a gap
            for place in (gaps > moves[-most_moves - 1]).nonzero()[0].tolist():
                share = 1 - moves.searchsorted(gaps[place]) / len(moves)
                found.append((run * math.log(share) / math.log(alpha / n), place + run))
    jumps: dict[int, float] = {}
    for score, place in sorted(found, reverse=True):
        if jumps.keys().isdisjoint(range(place - SHORTEST + 1, place + SHORTEST)):
            jumps[place] = score
    return jumps
