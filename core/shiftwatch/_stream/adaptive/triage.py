"""Decide what to do about a change that is statistically real: not each is worth an event."""

from enum import Enum, auto

from shiftwatch._stream.adaptive import habits
from shiftwatch._stream.adaptive.examination import Regime
from shiftwatch._stream.adaptive.returns import is_return
from shiftwatch._stream.adaptive.seasons import has_precedent
from shiftwatch._stream.adaptive.verdicts import Finding
from shiftwatch._stream.report import Account
from shiftwatch._stream.settings import Settings

# `min_effect` is judged when the effect is this many standard errors away from it.
EFFECT_CONFIDENCE = 2.0
LONGEST_WAIT = 300  # points for which a close call stays open
FOLLOWER_EFFECT = 3.0  # a channel that moved this much with the first one has made the change too
EFFECTS_AGAINST_DOUBT = (2.0, 8.0)  # between these, a score counts in proportion to the effect
STALE_AGE = 400  # a change that no window saw in this many points is too slight to report


class Action(Enum):
    REPORT = auto()  # raise an event, and begin a new regime
    ACCEPT = auto()  # begin a new regime in silence
    ABSORB = auto()  # keep it in the regime, where the models of wander can learn it
    WAIT = auto()  # look again after a few more points


def triage(regime: Regime, account: Account, finding: Finding, settings: Settings) -> Action:
    """Weigh a change against `min_effect`, earlier cycles and the channel's habits."""
    age = len(regime.points) - account.start
    if age > STALE_AGE and account.kind != "trend":
        return Action.ACCEPT
    action = _by_effect(account, settings.min_effect, age)
    if action is not Action.REPORT:
        return action

    earlier = regime.state.changes[account.ranking[0]]
    size = abs(finding.size) if account.kind == "correlation" else account.main.distance
    habit = habits.habit_of(finding, account.main)
    change = habits.Change(regime.points.first + account.start, size, habit)
    if habits.is_familiar(earlier, change):
        action = Action.ABSORB if finding.gradual else Action.ACCEPT
    elif settings.season and has_precedent(regime, account, settings.season):
        action = Action.ACCEPT
    elif not settings.season and is_return(regime.state.channels[account.ranking[0]], account):
        # Whoever was told of a departure wants to hear of the return, and no one else does.
        action = Action.REPORT if regime.state.stream["announced"][0] else Action.ACCEPT
    elif _weight(account, settings) < 1 + habits.doubt(earlier, change, age, settings.arl):
        if age < LONGEST_WAIT:
            return Action.WAIT
        action = Action.ACCEPT
    habits.record(earlier, change)
    for number in account.ranking[1:]:
        if account.contrasts[number].effect > FOLLOWER_EFFECT:
            size = account.contrasts[number].distance
            habits.record(regime.state.changes[number], change._replace(size=size))
    return action


def _weight(account: Account, settings: Settings) -> float:
    """What a change can set against doubt: its score, and more if it is large."""
    # Any move is large beside a constant, or beside a profile that a late job has missed.
    if settings.season or account.main.before.spread == 0:
        return account.score
    modest, gross = EFFECTS_AGAINST_DOUBT
    return account.score * min(max(account.main.effect, modest), gross) / modest


def _by_effect(account: Account, least: float, age: int) -> Action:
    excess = account.main.effect - least
    if least == 0 or age >= LONGEST_WAIT:
        is_clear = True
    elif account.kind == "trend":  # its effect is still growing
        is_clear = excess >= 0
    else:
        is_clear = abs(excess) > EFFECT_CONFIDENCE * account.main.effect_error
    if not is_clear:
        return Action.WAIT
    return Action.REPORT if excess >= 0 else Action.ACCEPT
