"""Notice deploys from the templates and versions of a workload's replicas."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from msgspec import Struct

from shiftwatch import _stored_schema
from shiftwatch._stream.events import rfc3339

# A fault follows a deploy within so many intervals of its last new replica, and so many seconds.
_FOLLOWING_POINTS, LONGEST_LAG = 60, 3_600
# A fault may be dated so many intervals before its deploy is: a new pod works before it is scraped.
_EARLY_POINTS, _EARLY_SECONDS = 10, 120


@dataclass(frozen=True, slots=True)
class Deploy:
    """A new release of a workload.

    Attributes:
        version: As its labels give it, or else the hash of its pod template.
        time: When its first replica was seen, or when it was said to have begun.
        link: To more about it, if it was announced with one.
    """

    version: str
    time: datetime
    link: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The deploy as plain data, ready for JSON."""
        return {"version": self.version, "time": rfc3339(self.time), "link": self.link}


class Rollout(NamedTuple):
    """A deploy in Unix seconds: from its first new replica to its latest."""

    version: str
    start: float
    end: float
    template: str = ""
    link: str | None = None

    @property
    def deploy(self) -> Deploy:
        name = self.version or self.template
        return Deploy(name, datetime.fromtimestamp(self.start, UTC), self.link)


class Release(NamedTuple):
    template: str = ""
    version: str = ""


class Releases(Struct, rename=_stored_schema.RELEASES):
    """Those of one workload.

    Attributes:
        current: Those of its replicas, when it last had any.
        rollouts: Oldest first.
    """

    current: set[Release] = set()
    rollouts: list[Rollout] = []

    def notice(self, release: Release, time: float) -> None:
        """A replica has begun to run a release. More replicas of a current one are no deploy."""
        template, version = release
        last = self.rollouts[-1] if self.rollouts else None
        templates, versions = ({each[at] for each in self.current} - {""} for at in (0, 1))
        is_new = bool(template and templates and template not in templates)
        is_new |= bool(version and versions and version not in versions)
        if last and _continues(last, release, is_new):
            has_older = bool(self.current - {Release(template), release})
            end = time if has_older else last.end
            self.rollouts[-1] = last._replace(version=last.version or version, end=end)
        elif is_new:
            self.rollouts = [*self.rollouts, Rollout(version, time, time, template)]
        self.current.add(release)


def _continues(rollout: Rollout, release: Release, is_new: bool) -> bool:
    """A pod's version may be known only some scrapes after its template."""
    if release.template != rollout.template:
        return False
    return not rollout.version or (not is_new and release.version in ("", rollout.version))


def preceding(rollouts: Iterable[Rollout], start: float, interval: float) -> Rollout | None:
    """The deploy that a fault followed, if any. One that was announced has a link to offer."""
    late = min(_FOLLOWING_POINTS * interval, LONGEST_LAG)
    early = min(_EARLY_POINTS * interval, _EARLY_SECONDS)
    near = [each for each in rollouts if each.start - early <= start <= each.end + late]
    if not near:
        return None
    last = max(near, key=lambda each: each.start)
    same = [each for each in near if last.version in ("", each.version) and each.link]
    return last._replace(version=same[0].version, link=same[0].link) if same else last
