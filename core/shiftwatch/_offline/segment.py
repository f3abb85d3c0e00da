"""The changes of a finished series, placed with all of it in view."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._offline import repeats
from shiftwatch._offline.channels import Cut, find_all_cuts
from shiftwatch._offline.scan import SHORTEST, split_statistics, term_sums
from shiftwatch._results.changes import Changes
from shiftwatch._stats import inputs
from shiftwatch._stream import frames
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.contrast import Contrast, Past, contrast, novelty, present
from shiftwatch._stream.kernel.state import NO_TIME
from shiftwatch._stream.points import as_numbers, as_times
from shiftwatch._stream.report import Account, change_point, kind_by_terms, most_changed_pair
from shiftwatch._stream.settings import Settings, channel_names

# Larger values are clipped, so that their sums and differences stay finite.
_LARGEST = 1e300
MIN_POINTS = 8


def segment(
    values: ArrayLike,
    timestamps: object = None,
    alpha: float = 0.01,
    *,
    keys: object = None,
    channels: Sequence[str] | None = None,
) -> Changes:
    """The changes in a finished series. It needs no warm-up, and uses the points on both sides.

    Each change compares the whole segments before and after it. `detected_index` is `index`.

    Args:
        values: Shape (n,) or (n, d), with n of 8 or more, or a frame. NaN is a missing value.
        timestamps: One for each row, as `Detector.update` takes them. By default a frame's own.
            Rows that share a time are repeats, and count as one point: their median.
        alpha: At most the chance that independent points with no change give any event.
        keys: What the repeats share in place of a time, such as a commit: one for each row, or
            the name of a frame's column.
        channels: The channels' names. By default a frame's own.

    Raises:
        InputError: An argument is malformed, or there are too few points.

    Example:
        >>> import shiftwatch as sw
        >>> seconds = [4.1, 4.0, 4.2, 4.1, 4.0, 5.1, 5.0, 5.2, 5.0, 5.1]
        >>> [(change.index, change.summary) for change in sw.segment(seconds)]
        [(5, 'value rose from 4.1 to 5.1 (+24%)')]
    """
    alpha = inputs.level(alpha)
    values, keys = frames.take_column(values, keys)
    frame = frames.read(values, timestamps)
    rows = _as_rows(frame.values)
    settings = Settings(
        dim=rows.shape[1],
        channels=frames.own_names(frame.values) if channels is None else channels,  # type: ignore[arg-type]
    )
    names = channel_names(settings)
    frames.check_column_order(frame.values, names)
    times = as_times(frame.times, len(rows))
    points, indices = _without_repeats(rows, times, keys)
    points = np.where(np.isfinite(points), points.clip(-_LARGEST, _LARGEST), np.nan)
    moments = times[indices] if len(times) else np.full(len(points), NO_TIME)
    changes = [
        change_point(account, (account.index, account.time), settings)
        for account in _accounts(points, indices, moments, find_all_cuts(points, alpha))
    ]
    return Changes._of(frame.labelled(changes), rows, times, names)


def _as_rows(values: object) -> Floats:
    rows = as_numbers(values)
    if rows.ndim not in (1, 2):
        raise InputError("values", f"must have shape (n,) or (n, d), got shape {rows.shape}")
    return rows[:, np.newaxis] if rows.ndim == 1 else rows


def _without_repeats(rows: Floats, times: Integers, keys: object) -> tuple[Floats, Integers]:
    """The points to search, and the first row of each."""
    by_time = keys is None
    groups = repeats.groups_of_times(times) if by_time else repeats.groups_of_keys(keys, len(rows))
    points, indices = rows, np.arange(len(rows))
    if groups is not None and len(rows):
        points, indices = repeats.medians(rows, groups)
    if (count := np.isfinite(points).any(axis=1).sum()) < MIN_POINTS:
        shared = f"; rows that share a {'time' if by_time else 'key'} count as one"
        reason = f"has too few points: {count}, and at least {MIN_POINTS} needed"
        raise InputError("values", reason + (shared if len(points) < len(rows) else ""))
    return points, indices


def _accounts(
    points: Floats, indices: Integers, times: Integers, cuts: list[Cut]
) -> Iterator[Account]:
    known = points.T.copy()
    edges = [0, *(cut.row for cut in cuts), len(points)]
    # Each channel's range in each segment, and from the first point to that segment's end.
    own_lows, own_highs = (each.reduceat(known, edges[:-1], axis=1) for each in (np.fmin, np.fmax))
    lows, highs = np.fmin.accumulate(own_lows, axis=1), np.fmax.accumulate(own_highs, axis=1)
    ranges = np.nan_to_num([lows, highs, own_lows, own_highs])
    for number, (cut, start, stop) in enumerate(zip(cuts, edges, edges[2:], strict=False)):
        before, after = known[:, start : cut.row], known[:, cut.row : stop]
        contrasts = list(map(contrast, before, after))
        weights = np.array([each.effect**2 for each in contrasts])
        view, before_and_after = cut.views[0], (0.0, 0.0)
        if cut.slopes and view.channel is not None:
            weights[view.channel] = np.nextafter(weights.max(), np.inf)  # the slopes are its own
        lead = int(weights.argmax())
        contrasts[lead] = _as_shift(contrasts[lead], before[lead], after[lead])
        main, kind = contrasts[lead], kind_by_terms(contrasts[lead])
        if cut.slopes and view.channel is not None:
            kind, before_and_after = "trend", cut.slopes
        elif view.channel is None:
            first, middle, last = view.rows.searchsorted([start, cut.row, stop])
            on_axis = contrast(view.values[first:middle], view.values[middle:last])
            if kind_by_terms(on_axis) != "level" and on_axis.effect > main.effect:
                kind, main = "correlation", on_axis
                complete = np.nan_to_num(known[:, view.rows[first:last]])
                weights, before_and_after = most_changed_pair(
                    complete, middle - first, np.ones(len(weights))
                )
        low, high, own_low, own_high = ranges[:, lead, number].tolist()
        past = Past(main.before.median, own_high - own_low, high - low, cut.row)
        yield Account(
            kind=kind,
            index=int(indices[cut.row]),
            time=int(times[cut.row]),
            score=cut.score,
            contrasts=contrasts,
            weights=weights,
            main=main,
            before_and_after=before_and_after,
            novelty=novelty(low, high, after[lead]),
            magnitude=past.measure(main.distance, main) if kind in ("level", "spread") else 0.0,
        )


def _as_shift(measured: Contrast, before: Floats, after: Floats) -> Contrast:
    """Describe a shift of all modes as that, even if chance took the median to another mode."""
    old, new = np.sort(present(before)), np.sort(present(after))
    if (count := min(len(old), len(new))) < SHORTEST:
        return measured
    places = np.arange(1, 2 * count, 2)
    moves = new[places * len(new) // (2 * count)] - old[places * len(old) // (2 * count)]
    shift = np.sort(moves)[count // 2]
    medians_agree = abs(measured.after.median - measured.before.median - shift) < abs(shift) / 2
    if medians_agree and kind_by_terms(measured) == "level":
        return measured
    # It is a shift if undoing it removes most of the difference between the ranks.
    whole, left = (split_statistics(term_sums(np.append(old, new - each))) for each in (0, shift))
    return contrast(before, before + shift) if left[len(old)] < whole[len(old)] / 2 else measured
