"""Steps that ranks cannot prove, as in a short series, but that are plain from their size.

If a share q of successive points differ by g or more, noise keeps m points that far from the m
before them with a chance below qᵐ at each place.
"""

import math

import numpy as np

from shiftwatch._offline.scan import SHORTEST
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import entry

# Longer runs than this need no help.
_LONGEST_RUN = 8


def find_jumps(values: Floats, alpha: float) -> dict[int, float]:
    """Each jump's position and its score, which is at least 1."""
    moves = np.abs(values[1:] - values[:-1])
    moves.sort()
    scores = _scores(values, moves, alpha / len(values))
    found = [(scores.item(place), place) for place in (scores > 0).nonzero()[0].tolist()]
    jumps: dict[int, float] = {}
    for score, place in sorted(found, reverse=True):
        if jumps.keys().isdisjoint(range(place - SHORTEST + 1, place + SHORTEST)):
            jumps[place] = score
    return jumps


@entry
def _scores(values: Floats, moves: Floats, level: float) -> Floats:
    """The score of a jump before each point, or 0. `moves` are sorted."""
    n = len(values)
    scores, needed = np.zeros(n), np.empty(_LONGEST_RUN + 1)
    for run in range(1, _LONGEST_RUN + 1):
        most_moves = int(level ** (1 / run) * len(moves))  # that may be as wide as a gap
        needed[run] = moves[-most_moves - 1]
    for place in range(SHORTEST, n - SHORTEST + 1):
        sign = math.copysign(1.0, values[place] - values[place - 1])
        old, new = -math.inf, math.inf  # the nearest values of the two runs
        for run in range(1, min(_LONGEST_RUN, place, n - place) + 1):
            old, new = (
                max(old, sign * values[place - run]),
                min(new, sign * values[place + run - 1]),
            )
            if new - old <= needed[_LONGEST_RUN]:
                break
            if run >= SHORTEST and new - old > needed[run]:
                share = 1 - np.searchsorted(moves, new - old) / len(moves)
                scores[place] = max(scores[place], run * math.log(share) / math.log(level))
    return scores
