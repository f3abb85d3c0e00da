"""Act on a finding: log it unless it is known already, and begin new regimes at it."""

from shiftwatch._stream.arrays import Records
from shiftwatch._stream.examination.change_log import is_known, log_finding
from shiftwatch._stream.examination.level import Finding, place_step
from shiftwatch._stream.examination.regimes import forget_noise, restart
from shiftwatch._stream.examination.review import review
from shiftwatch._stream.examination.series import values_between
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step
from shiftwatch._stream.kernel.stamps import time_at
from shiftwatch._stream.kernel.state import (
    AS_NEWS,
    LEVEL,
    NO_TIME,
    OPEN,
    SCALE_WIDTHS,
    TREND,
    WARM_UP,
    State,
)

# A series that rises from its first point with less noise than this share of the rise is a clock.
_CLOCK_NOISE = 1e-5
# A counter's interval has changed if it grew or shrank by this factor, which jitter does not reach.
_NEW_INTERVAL = 1.5


@allocating_step
def accept(state: State, number: int, scale: int, finding: Finding) -> None:
    """Take a channel's finding at one scale into its log and its regimes."""
    log, regime, width = state.changes[number], state.regimes[number, scale], SCALE_WIDTHS[scale]
    is_bend = finding.kind == TREND and regime.slope != 0
    if finding.kind == TREND and _goes_on(log, regime.slope, finding.slope):
        regime.slope = finding.slope
        restart(state, number, scale, finding.position)
        return
    if scale and finding.kind == LEVEL:
        finding = _placed_by_points(state, number, width, finding)
    if scale and not is_bend and is_known(log, finding, width, state.stream[0].stored):
        if finding.kind == LEVEL:  # a trend is looked at again, to see whether it goes on
            restart(state, number, scale, finding.position)
        return
    if scale == 0 and _interval_changed(state, finding):
        forget_noise(regime)
        restart(state, number, scale, finding.position)
        return

    change = log_finding(state, number, scale, finding)
    if finding.position == 0 and finding.noise < _CLOCK_NOISE * abs(finding.size):
        change.reported = AS_NEWS  # it is no news, now or later
    elif not change.is_return:
        review(state, number, change)
    is_news = change.reported == AS_NEWS
    # Slower scales go on across a change that is routine or in doubt, and may yet see more in it.
    scales = len(SCALE_WIDTHS) if is_news and (finding.is_abrupt or is_bend) else scale + 1
    _begin_regimes(state, number, scale, scales, finding)
    for other in range(len(state.channels) if is_news else 0):
        restart(state, other, 0, finding.position)


@rare_step
def _goes_on(log: Records, old_slope: float, slope: float) -> bool:
    """Whether a slope is about that of its regime or, if that has none, of a logged trend."""
    if slope == 0 or old_slope != 0:
        return slope != 0 and 0.5 < old_slope / slope < 2
    for change in log:
        if change.kind == TREND and change.status == OPEN and 0.5 < change.slope / slope < 2:
            return True
    return False


@rare_step
def _begin_regimes(state: State, number: int, found_at: int, scales: int, finding: Finding) -> None:
    for scale in range(scales):
        regime = state.regimes[number, scale]
        restart(state, number, scale, finding.position)
        is_finer_and_flat = scale < found_at and regime.slope == 0
        if finding.kind == TREND and (scale == found_at or finding.slope == 0 or is_finer_and_flat):
            regime.slope = finding.slope
        if finding.kind == LEVEL and not finding.is_abrupt:
            regime.leaning = 1 if finding.size > 0 else -1


@allocating_step
def _placed_by_points(state: State, number: int, width: int, finding: Finding) -> Finding:
    """A step in buckets, moved to the best point within one of them, if the history has those."""
    first = finding.position - width
    values = values_between(state, number, 0, first, first + 2 * width)
    if len(values) < 2 * width:
        return finding
    position = first + place_step(values, width, width, finding.origin, finding.size, finding.noise)
    return Finding(finding.kind, position, *finding[2:])


@rare_step
def _interval_changed(state: State, finding: Finding) -> bool:
    """Whether a counter is read more or less often since a finding, which changes its scatter."""
    stream, size = state.stream[0], state.values.shape[1]
    if not state.config[0].counter or stream.clockless or stream.last_time == NO_TIME:
        return False
    first = max(finding.position - WARM_UP, stream.stored - size + 1, 0)
    start = float(time_at(state, first % size))
    middle = float(time_at(state, finding.position % size))
    before = (middle - start) / (finding.position - first)
    after = (float(stream.last_time) - middle) / (stream.stored - 1 - finding.position)
    return bool(max(before, after) > _NEW_INTERVAL * min(before, after))
