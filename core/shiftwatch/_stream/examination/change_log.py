"""Enter findings in a channel's log, so that one change is one event however often it is found."""

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.examination.finding import Finding
from shiftwatch._stream.examination.precedents import free_entry
from shiftwatch._stream.examination.regimes import forget_noise, restart
from shiftwatch._stream.examination.review import report, report_if_deferred, review
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.returns import has_returned
from shiftwatch._stream.kernel.stamps import index_at, time_at
from shiftwatch._stream.kernel.state import (
    AS_NEWS,
    BUCKETS_KEPT,
    FADED,
    LEVEL,
    NO_TIME,
    OPEN,
    SCALE_WIDTHS,
    SPREAD,
    TREND,
    UNDONE,
    UNREPORTED,
    WARM_UP,
    State,
)

# A series that moves from its first point, with less noise than this share of the move, is a clock
# or an uptime. Each would otherwise give a trend.
_CLOCK_NOISE = 1e-5


@allocating_step
def record_finding(state: State, channel_index: int, scale: int, finding: Finding) -> None:
    """Log a channel's finding unless it is known already, and begin new regimes at it."""
    log, regime = state.changes[channel_index], state.regimes[channel_index, scale]
    is_bend, is_news = finding.kind == TREND and regime.slope != 0, False
    if finding.kind == TREND and _trend_goes_on(log, regime.slope, finding.slope):
        regime.slope = finding.slope
    elif scale and not is_bend and _is_known(log, finding, scale, state.stream[0].stored):
        if finding.kind == TREND:  # it is looked at again, to see whether it goes on
            return
    elif scale == 0 and not finding.is_abrupt and _interval_changed(state, finding.position):
        forget_noise(regime)
    else:
        is_news = _add_entry(state, channel_index, scale, finding).reported == AS_NEWS
        for each in range(len(SCALE_WIDTHS) if finding.kind == TREND else 0):
            own = state.regimes[channel_index, each]
            if each == scale or (each < scale and own.slope == 0) or finding.slope == 0:
                own.slope = finding.slope
    # Slower scales go on across a change that is routine or gradual, and may yet see more in it.
    is_clear = is_news and (finding.is_abrupt or is_bend)
    for each in range(len(SCALE_WIDTHS) if is_clear else scale + 1):
        restart(state, channel_index, each, finding.position)
    for other in range(len(state.channels) if is_news else 0):
        restart(state, other, 0, finding.position)


@allocating_step
def _add_entry(state: State, channel_index: int, scale: int, finding: Finding) -> Record:
    """The new entry for a finding. If it undoes an earlier change, it is reported as that was."""
    log, report_status = state.changes[channel_index], UNREPORTED
    undone, ends_trend = _undone_by(log, finding), finding.kind == TREND and finding.slope == 0
    for slot in range(len(log)):
        earlier = log[slot]
        is_replaced = earlier.is_deferred and abs(finding.size) >= abs(earlier.size) / 2
        if (slot == undone or is_replaced) and earlier.position < finding.position:
            earlier.length = finding.position - earlier.position
            report_if_deferred(state, earlier)
        if slot == undone:
            report_status, earlier.status = earlier.reported, OPEN if ends_trend else UNDONE
        if earlier.kind == finding.kind == TREND and earlier.due == UNREPORTED:
            earlier.slope = 0.0

    change = log[free_entry(state, log)]
    _fill(state, change, scale, finding, state.regimes[channel_index, scale].slope)
    change.is_return, change.status = undone >= 0 or ends_trend, OPEN
    if ends_trend:
        change.status, change.largest = UNDONE, 0.0
    if change.is_return:  # whoever was told of a departure wants to hear of it, and no one else
        report(state, change, report_status)
    elif finding.position == 0 and finding.noise < _CLOCK_NOISE * abs(finding.size):
        change.reported = AS_NEWS  # Mark it as reported, to suppress it.
    else:
        review(state, channel_index, change)
    if change.kind > SPREAD:  # nothing measures whether a shape or a correlation still holds
        change.status = FADED
        report_if_deferred(state, change)
    return change


@step
def _trend_goes_on(log: Records, old_slope: float, slope: float) -> bool:
    """Whether a slope is within a factor of two of its regime's, or else of a logged trend's."""
    for change in log:
        if old_slope == 0 and change.kind == TREND and change.status == OPEN and change.slope != 0:
            old_slope = change.slope
    return 0.5 < old_slope / slope < 2


@step
def _is_known(log: Records, finding: Finding, scale: int, end: int) -> bool:
    """Whether a change reported near its start, or all since, make half of a finding in buckets."""
    age = end - finding.position
    reach, explained = max(2 * SCALE_WIDTHS[scale], age // 2), 0.0
    for change in log:
        lag, share = change.position - finding.position, change.size / finding.size
        # The first points of a change may overstate it, so that it seems to have faded since.
        counts = change.status != FADED or change.reported == AS_NEWS or change.is_return
        if counts and change.kind <= SPREAD and lag >= -reach:
            # In the sum a step and its return cancel, though buckets may show just one of them.
            has_lasted = change.status != UNDONE or lag + change.length >= age / 2
            if change.reported == AS_NEWS and share >= 0.5 and lag <= reach and has_lasted:
                return True
            explained += share
    return explained >= 0.5


@step
def _undone_by(log: Records, finding: Finding) -> int:
    """The entry of the latest change that a finding puts an end to, or −1."""
    latest = -1
    for slot in range(len(log)):
        change = log[slot]
        # A review may see that a change has faded before the examination finds the way back.
        has_just_faded = change.status == FADED and (
            finding.position < change.position + 2 * change.length
        )
        is_departure = (change.status == OPEN or has_just_faded) and not change.is_return
        if finding.kind == TREND:
            undoes = finding.slope == 0 and change.kind == TREND and change.slope != 0
        else:
            share_left = abs(finding.origin + finding.size - change.origin) / change.largest
            undoes = (
                finding.kind == (LEVEL if change.kind == TREND else change.kind) <= SPREAD
                and finding.size / change.size < 0
                and has_returned(share_left)
                # Else a large change could pass in silence, as the end of one too small to report.
                and (change.reported or change.is_deferred or abs(finding.size / change.size) < 1.5)
            )
        is_later = latest < 0 or change.position > log[latest].position
        if is_departure and undoes and is_later and change.position < finding.position:
            latest = slot
    return latest


@rare_step
def _interval_changed(state: State, position: int) -> bool:
    """Whether a counter is read half again as often or as seldom, which changes its scatter."""
    stream, size = state.stream[0], state.values.shape[1]
    if not state.config[0].counter or stream.clockless or stream.last_time == NO_TIME:
        return False
    first = max(position - WARM_UP, stream.stored - size + 1, 0)
    start, middle = float(time_at(state, first % size)), float(time_at(state, position % size))
    before = (middle - start) / (position - first)
    after = (float(stream.last_time) - middle) / (stream.stored - 1 - position)
    return bool(max(before, after) > 1.5 * min(before, after))


@step
def _fill(state: State, change: Record, scale: int, finding: Finding, old_slope: float) -> None:
    position, end = finding.position, state.stream[0].stored
    if position > end - state.values.shape[1]:
        slot = position % state.values.shape[1]
        change.index, change.time = index_at(state, slot), time_at(state, slot)
    else:
        stamp = state.bucket_stamps[scale - 1, position // SCALE_WIDTHS[scale] % BUCKETS_KEPT]
        change.index, change.time = stamp.index, stamp.time
    change.kind, change.score = finding.kind, min(finding.score, 1e30)
    change.position, change.length, change.reference = position, end - position, finding.reference
    change.origin, change.size, change.largest = finding.origin, finding.size, abs(finding.size)
    change.noise, change.old_slope, change.slope = finding.noise, old_slope, finding.slope
    change.is_abrupt, change.is_deferred = finding.is_abrupt, False
    change.reported = change.due = UNREPORTED
