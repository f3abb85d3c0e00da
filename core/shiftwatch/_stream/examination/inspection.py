"""Do whatever the screen stopped for: examine alarms, refit forecasts, and review open changes."""

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.examination.change_log import record_finding
from shiftwatch._stream.examination.channels import examine_channel
from shiftwatch._stream.examination.projections import examine_axis, forget_covariance
from shiftwatch._stream.examination.regimes import NEVER, renew_forecast, schedule_refit
from shiftwatch._stream.examination.review import next_review, report_if_deferred, review
from shiftwatch._stream.kernel.compiler import (
    entry,
    inlined_step,
    plain_int,
    rare_step,
)
from shiftwatch._stream.kernel.locations import prefetch, state_at
from shiftwatch._stream.kernel.screen import screen
from shiftwatch._stream.kernel.state import (
    BUSIEST_BYTES,
    CHANGES_KEPT,
    JUMP,
    NO_ALARM,
    NO_CHANGE,
    OPEN,
    SCALE_WIDTHS,
    UNREPORTED,
    State,
)
from shiftwatch._stream.kernel.windows import rest

# A job is a state's location, and the rows of its points: the next, or −1 for none, and the end.
BLOCK, LAYOUT, ROW, END, JOB_COLUMNS = range(5)
_CACHE_LINE = 64


@entry
def watch_each(jobs: Integers, points: Floats, times: Integers, examine: bool) -> None:
    """Give each job's state its points, until it must report, start over or grow.

    The job's row is then the next to take, and else −1.
    """
    for job_index in range(len(jobs)):
        job = jobs[job_index]
        # Many states do not fit in the processor's cache, and waiting for one costs most.
        for offset in range(0, BUSIEST_BYTES if job_index + 1 < len(jobs) else 0, _CACHE_LINE):
            prefetch(jobs[job_index + 1, BLOCK] + offset)
        state = state_at(job[BLOCK], job[LAYOUT])
        job[ROW] = _watch(state, points[: job[END]], times, job[ROW], examine)


@entry
def release_deferred(location: tuple[int, int]) -> bool:
    """At the end of a series, make the earliest routine change that is held back due, if any is."""
    state = state_at(location[0], location[1])
    while True:
        state.stream[0].due = _plan_next_visit(state)
        earliest, position = state.changes[0, 0], NEVER
        for log in state.changes:
            for change in log:
                if change.is_deferred and change.position < position:
                    earliest, position = change, change.position
        if state.stream[0].due >= 0 or position == NEVER:
            return bool(state.stream[0].due >= 0)
        report_if_deferred(state, earliest)


@inlined_step
def _watch(state: State, points: Floats, times: Integers, row: int, examine: bool) -> int:
    """Screen points from `row` on, and inspect each stop."""
    stream = state.stream[0]
    while row >= 0:
        if stream.has_stopped and examine:
            _inspect(state)
        stream.has_stopped = False
        has_report = stream.due >= 0 or (examine and stream.excursion_due >= 0)
        if has_report or stream.unit_changed or stream.needs:
            break
        row = screen(state, points, times, row)
    return row


@inlined_step
def _inspect(state: State) -> None:
    stream, dim, points = state.stream[0], len(state.channels), plain_int(0)
    if stream.alarm_track != NO_ALARM and stream.alarm_term != JUMP:
        rest(state.tracks[stream.alarm_track], stream.alarm_window, stream.alarm_evidence)
    if stream.alarm_track >= dim:
        lead, finding = examine_axis(state)
        if finding.kind != NO_CHANGE:
            record_finding(state, lead, points, finding)
            forget_covariance(state)
    for turn in range(dim):
        # The channel with the alarm comes first, so that a change in several is named after it.
        _attend_to(state, (turn + max(stream.alarm_track, 0)) % dim)
    for channel_index in range(dim):
        renew_forecast(state, channel_index)
    stream.due = _plan_next_visit(state)


@inlined_step
def _attend_to(state: State, channel_index: int) -> None:
    """Examine a channel at each scale that has an alarm, and review its changes that are due."""
    stream, regimes = state.stream[0], state.regimes[channel_index]
    refit_is_due = stream.stored >= state.channels[channel_index].refit_at
    regimes[0].alarm = channel_index == stream.alarm_track or refit_is_due
    for scale in range(len(SCALE_WIDTHS)):
        if regimes[scale].alarm:
            regimes[scale].alarm = False
            finding = examine_channel(state, channel_index, scale)
            if finding.kind != NO_CHANGE:
                record_finding(state, channel_index, scale, finding)
    if stream.stored >= state.channels[channel_index].refit_at:
        schedule_refit(state, channel_index)
    for change in state.changes[channel_index]:
        if change.status == OPEN and stream.stored >= next_review(change):
            review(state, channel_index, change)


@rare_step
def _plan_next_visit(state: State) -> int:
    """Returns the earliest change that is due to be reported. Others wait for the next points."""
    stream, chosen, waiting, position = state.stream[0], -1, 0, NEVER
    stream.visit_at = NEVER
    for channel_index in range(len(state.channels)):
        stream.visit_at = min(stream.visit_at, state.channels[channel_index].refit_at)
        for slot in range(CHANGES_KEPT):
            change = state.changes[channel_index, slot]
            if change.status == OPEN:
                stream.visit_at = min(stream.visit_at, next_review(change))
            waiting += change.due != UNREPORTED
            if change.due != UNREPORTED and change.position < position:
                chosen, position = channel_index * CHANGES_KEPT + slot, change.position
    if waiting > 1:
        stream.visit_at = stream.stored
    return chosen
