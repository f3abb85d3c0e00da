"""Run a group through a finished stretch of time."""

import math
from collections.abc import Callable
from itertools import groupby

from shiftwatch._incidents.episode import Episode, Resolution
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.group import Group, Policy
from shiftwatch._incidents.readings import Reader, resumption


def replay(
    group: Group,
    changes: list[Evidence],
    read: Reader,
    end: float,
    policy: Policy,
    after_step: Callable[[float], None] = lambda time: None,
) -> list[Episode]:
    """Give a group its evidence and run its checks, in the order of time.

    `after_step` is given each time at which the group's episodes may have changed.
    """
    resolved: list[Episode] = []
    stopped: list[tuple[float, Episode]] = []  # each with the time at which it has data again

    def check_before(time: float) -> None:
        while due := [
            each
            for each in [*stopped, *((episode.next_check, episode) for episode in group.open)]
            if each[0] < time
        ]:
            moment, episode = first = min(due, key=lambda each: each[0])
            if episode.resolution:
                stopped.remove(first)
                group.resume(episode, read, moment, policy)
            else:
                group.run_check(episode, read, policy)
                if episode.resolution is Resolution.NO_DATA:
                    again = resumption(episode.origin, read(episode.origin), moment)
                    stopped.extend([(again, episode)] if again else [])
            after_step(moment)
        resolved.extend(group.take_resolved())

    ordered = sorted(changes, key=lambda each: each.detected)
    for time, together in groupby(ordered, key=lambda each: each.detected):
        check_before(time)
        group.add(list(together), policy)
        after_step(time)
    check_before(math.nextafter(end, math.inf))
    return sorted([*resolved, *group.open], key=lambda episode: episode.opened)
