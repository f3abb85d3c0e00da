"""What is said of a file's findings beside the changes, by the command and the page alike."""

from collections.abc import Sequence

from shiftwatch._interface.offline import MIN_POINTS
from shiftwatch_service.analysis.findings import Findings
from shiftwatch_service.reader import Series
from shiftwatch_service.reader.columns import listing
from shiftwatch_service.reader.options import quote

_NAMES_SHOWN = 5


def notes_on(series: Series, found: Sequence[Findings], *, offline: bool) -> list[str]:
    """How the rows were taken, and what was left unwatched."""
    notes = []
    if series.by:
        keys = listing([key.column for key in series.by])
        notes.append(f"The file has {len(found):,} series, by {keys}. Each is watched by itself.")
    revision = series.revision
    shared = f"their {quote(revision.column.name)}" if revision else "a time"
    points = sum(len(own.starts or own.series) for own in found)
    if points < sum(len(own.series) for own in found):
        notes.append(f"Rows that share {shared} are repeats. Their medians are {points:,} points.")
    elif revision and not offline and len(revision.values) < max(len(own.series) for own in found):
        notes.append(f"If rows that share {shared} are repeats, --offline counts them as one.")
    if (short := [own for own in found if own.is_too_short]) and len(short) < len(found):
        names = ", ".join(quote(own.series.name) for own in short[:_NAMES_SHOWN])
        more = f" and {len(short) - _NAMES_SHOWN:,} more" if len(short) > _NAMES_SHOWN else ""
        notes.append(f"Left out {names}{more}: {too_short(short, offline=offline)}.")
    elif short and not offline:
        notes.append(f"Nothing was watched: {too_short(short, offline=offline)}.")
    return notes


def too_short(short: Sequence[Findings], *, offline: bool) -> str:
    points = max(len(own.starts or own.series) for own in short)
    if offline:
        return f"too short, at {points:,} points, as --offline needs {MIN_POINTS} that have a value"
    needed = max(min(own.skipped - len(own.series) for own in short), 1)
    return f"too short: {needed:,} more points are needed, or {MIN_POINTS} in all with --offline"


def nothing_found(found: Sequence[Findings], *, offline: bool) -> str:
    watched = [own for own in found if not own.is_too_short]
    if not watched and offline:
        return f"The series is {too_short(found, offline=offline)}."
    if not watched:
        return "The series is too short to watch: try --offline."
    where = f" in {len(watched):,} of {len(found):,} series" if len(watched) < len(found) else ""
    if skipped := max(own.skipped for own in watched):
        return (
            f"No change{where} from point {skipped:,} on. The points before it warm the detector "
            "up; --offline searches them too."
        )
    return f"No changes found{where}."
