"""Keep each channel's baseline: the last residuals of the regime, sorted.

While the baseline fills, each residual joins it at once. After that it is refreshed in blocks, the
newest taking the place of the oldest, which costs a fraction as much.
"""

import numpy as np

from shiftwatch._stream.arrays import Bytes, Floats, Records
from shiftwatch._stream.kernel.compiler import allocating_step, step
from shiftwatch._stream.kernel.state import BASELINE_BLOCKS, State


@step
def keep(state: State, channel_index: int, residual: float, below: int) -> None:
    """Add a residual that has `below` smaller ones in its channel's baseline."""
    channel, waiting = state.channels[channel_index], state.waiting[channel_index]
    baseline, blocks = state.baseline[channel_index], state.blocks[channel_index]
    if channel.ranked < len(baseline):
        _insert(baseline, channel.ranked, below, residual)
        _insert(blocks, channel.ranked, below, channel.ranked // len(waiting))
        channel.ranked += 1
        return
    waiting[channel.waiting].residual, waiting[channel.waiting].below = residual, below
    channel.waiting += 1
    if channel.waiting == len(waiting):
        _replace_block(baseline, blocks, channel.oldest_block, waiting)
        channel.waiting, channel.oldest_block = 0, (channel.oldest_block + 1) % BASELINE_BLOCKS


@step
def _insert(entries: Floats | Bytes, size: int, place: int, entry: float) -> None:
    # With unsigned subscripts, the loop becomes one memmove.
    last, one = np.uint64(size), np.uint64(1)
    for back in range(np.uint64(size - place)):
        entries[last - back] = entries[last - back - one]
    entries[place] = entry


@allocating_step
def _replace_block(baseline: Floats, blocks: Bytes, block: int, waiting: Records) -> None:
    """Drop a block's residuals and merge in the waiting ones, by a counting sort on their ranks."""
    size, one = len(baseline), np.uint64(1)
    gaps = np.zeros(size + 1, np.uint64)  # before each entry: first its width, and then its start
    for newcomer in waiting:
        gaps[newcomer.below] += one
    merged, merged_blocks = np.full(size + 1, -np.inf), np.empty(size + 1, np.uint8)
    slot = np.uint64(0)
    for place in range(size):
        gaps[place], slot = slot, slot + gaps[place]
        merged[slot], merged_blocks[slot] = baseline[place], blocks[place]
        slot += np.uint64(blocks[place] != block)  # else the next entry overwrites it
    gaps[size] = slot

    for newcomer in waiting:
        slot = gaps[newcomer.below]
        gaps[newcomer.below] += one
        merged_blocks[slot] = block
        while slot and merged[slot - one] > newcomer.residual:  # others in the same gap
            merged[slot] = merged[slot - one]
            slot -= one
        merged[slot] = newcomer.residual
    for place in range(size):
        baseline[place], blocks[place] = merged[place], merged_blocks[place]
