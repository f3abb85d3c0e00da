"""The peaks of a series' blocks, kept in 32 bits each.

A peak is the upper half of a float's bits, in an order that follows the floats'. That is exact to a
millionth, at any scale, which a float32 is not.
"""

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.kernel.compiler import rare_step, step

Peaks = NDArray[np.int32]
PRECISION = 2.0**-20
MAGNITUDE_BITS = 0x7FFF_FFFF


@step
def packed(value: float) -> int:
    bits = np.float64(value).view(np.int64) >> 32
    return int(bits if bits >= 0 else bits ^ MAGNITUDE_BITS)


@step
def unpacked(peak: int) -> float:
    bits = np.int64(peak if peak >= 0 else peak ^ MAGNITUDE_BITS)
    return float(np.int64(bits << 32).view(np.float64))


@step
def raise_peak(peaks: Peaks, block: int, value: float) -> None:
    peaks[block] = max(peaks[block], packed(value))


@rare_step
def nth_highest(peaks: Peaks, blocks: int, rank: int, left_out: int) -> float:
    """Of the first `blocks` peaks, but for those with a bit in `left_out`. The highest has rank 1.

    It is −∞ if there are too few.
    """
    found = packed(-np.inf)
    for candidate in peaks[:blocks]:
        if candidate <= found:
            continue
        as_high = 0
        for block in range(blocks):
            as_high += peaks[block] >= candidate and not left_out >> block & 1
        found = candidate if as_high >= rank else found
    return unpacked(found)


@rare_step
def make_room(peaks: Peaks, merges: bool) -> None:
    """Merge the blocks in pairs, or else drop the oldest."""
    for slot in range(len(peaks) // 2 if merges else len(peaks) - 1):
        peaks[slot] = max(peaks[2 * slot], peaks[2 * slot + 1]) if merges else peaks[slot + 1]


@step
def make_room_in_bits(bits: int, blocks: int, merges: bool) -> int:
    """The same for a bit of each block."""
    merged = 0
    for slot in range(blocks // 2):
        merged |= (bits >> 2 * slot & 3 != 0) << slot
    return merged if merges else bits >> 1
