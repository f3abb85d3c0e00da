"""Enter findings in a channel's log, so that one change is one event however often it is found."""

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.examination.level import Finding
from shiftwatch._stream.examination.precedents import free_entry
from shiftwatch._stream.examination.scatter import evidence_since
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.stamps import index_at, time_at
from shiftwatch._stream.kernel.state import (
    AS_NEWS,
    BUCKETS_KEPT,
    FADED,
    LEVEL,
    OPEN,
    SCALE_WIDTHS,
    SPREAD,
    TREND,
    UNDONE,
    UNREPORTED,
    State,
)


@rare_step
def log_finding(state: State, number: int, scale: int, finding: Finding) -> Record:
    """The new entry for a finding. If it undoes an earlier change, it is reported as that was."""
    log, old_slope = state.changes[number], state.regimes[number, scale].slope
    undone, way = _undone_by(log, finding, old_slope), UNREPORTED
    if undone >= 0:
        way = log[undone].reported
        if finding.kind != TREND:
            log[undone].status = UNDONE
            log[undone].length = finding.position - log[undone].position
    for earlier in log:
        if earlier.kind > SPREAD and earlier.status == OPEN:
            earlier.status = FADED  # a shape or a correlation is not followed past the next change
        if earlier.kind == finding.kind == TREND:
            earlier.slope = 0.0

    change = log[free_entry(state, log)]
    _fill(state, change, scale, finding, old_slope)
    ends_trend = finding.kind == TREND and finding.slope == 0
    change.is_return, change.status = undone >= 0 or ends_trend, OPEN
    if ends_trend:
        change.status, change.largest = UNDONE, 0.0
    # Whoever was told of a departure wants to hear of the return, and no one else does.
    announce(state, change, way)
    return change


@rare_step
def announce(state: State, change: Record, way: int) -> None:
    """Have a change reported, unless it, or another channel's part in it, has been already."""
    if way <= change.reported:
        return
    change.reported, stream = way, state.stream[0]
    reach = max(SHORTEST_RUN - 1, change.length // 4)
    is_shared = len(state.channels) > 1 and (
        abs(change.position - stream.reported_at[way]) <= reach
        or abs(change.position - stream.reported_at[AS_NEWS]) <= reach
    )
    if not is_shared or change.kind == TREND:
        stream.reported_at[way] = change.position
        change.due = way if way == AS_NEWS or state.config[0].report_routine else UNREPORTED
        for number in range(len(state.channels) if len(state.channels) > 1 else 0):
            state.channels[number].evidence = evidence_since(state, number, change.position)


@rare_step
def is_known(log: Records, finding: Finding, width: int, end: int) -> bool:
    """Whether one change from about its start, or all since then, make half of a slow finding."""
    age = end - finding.position
    reach, explained = max(2 * width, age // 2), 0.0
    for change in log:
        lag = change.position - finding.position
        if change.kind <= TREND and lag >= -reach and (change.status == OPEN or change.is_return):
            explained += change.size
        # The first points of a change may overstate it, so that it seems to have faded since.
        was_told = change.reported == AS_NEWS
        has_lasted = change.length >= age / 2 if change.status == UNDONE else was_told
        is_alike = change.kind <= SPREAD and abs(lag) <= reach and change.size / finding.size >= 0.5
        if has_lasted and is_alike:
            return True
    return explained / finding.size >= 0.5


@step
def _undone_by(log: Records, finding: Finding, old_slope: float) -> int:
    """The entry of the latest change that a finding puts an end to, or −1."""
    latest = -1
    for slot in range(len(log)):
        change = log[slot]
        is_departure = change.status in (OPEN, FADED) and not change.is_return
        if not is_departure or change.position >= finding.position:
            continue
        if finding.kind == TREND:
            undoes = finding.slope == 0 and change.kind == TREND and change.slope != 0
        else:
            undoes = (
                (change.status == OPEN or finding.position < change.position + 2 * change.length)
                and (finding.kind == change.kind or (finding.kind, change.kind) == (LEVEL, TREND))
                and finding.kind <= SPREAD
                and old_slope == 0
                # Else a large change could pass in silence, as the end of one too small to report.
                and (change.reported != UNREPORTED or abs(finding.size) < 1.5 * abs(change.size))
                and finding.size / change.size < -0.5
                and abs(finding.origin + finding.size - change.origin) < change.largest / 2
            )
        if undoes and (latest < 0 or change.position > log[latest].position):
            latest = slot
    return latest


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
    change.is_abrupt, change.reported, change.due = finding.is_abrupt, UNREPORTED, UNREPORTED
