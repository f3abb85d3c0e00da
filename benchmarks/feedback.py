"""Replay the labelled fleets with their labels as the feedback, and count what still pages."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import shiftwatch as sw
from benchmarks.report import Report
from benchmarks.scorecard import recordings, scores
from benchmarks.scorecard.recordings import Recording
from benchmarks.scorecard.scores import Page
from shiftwatch._incidents.episode import Episode, Resolution
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.feedback import Feedback, dismissal, limits_from, moves_of
from shiftwatch._incidents.group import Group, Policy
from shiftwatch._incidents.replay import replay
from shiftwatch._incidents.search import harmful_evidence, reader_of
from shiftwatch._incidents.watched import labels_of, watched_series
from shiftwatch._stream.points import as_times

_MOST_FALSE_LEFT, _LEAST_CAUGHT_LEFT = 2 / 3, 0.95
_TITLES = ("No feedback", "The labels as feedback", "Also before the labels begin")


class Rater:
    """Someone who rates each page from a time on, once its incident has ended."""

    def __init__(self, recording: Recording, first_rated: float) -> None:
        self.group, self.pages = Group(""), dict[str, Page]()
        self._recording, self._first_rated = recording, first_rated
        self._feedback: dict[str, Feedback] = {}

    def after_step(self, time: float) -> None:
        limits = limits_from(self._feedback.values())
        for each in self.group.episodes:
            if each.id not in self.pages and not dismissal(each, limits, _labels, Policy()):
                self.pages[each.id] = Page(time, each.severity, ())
            is_rated = each.id in self.pages and each.opened >= self._first_rated
            if is_rated and each.resolution and each.id not in self._feedback:
                self._feedback[each.id] = self._rate(each)

    def _rate(self, episode: Episode) -> Feedback:
        page, labels = self.pages[episode.id], self._recording.labels
        is_useful = any(scores.counts_for(page, each, self._recording.interval) for each in labels)
        has_returned = episode.resolution is Resolution.RETURNED
        return Feedback(
            id=episode.id,
            is_useful=is_useful,
            moves=moves_of(episode.suspects, _labels, is_useful=is_useful),
            seconds=episode.end - episode.opened if has_returned else None,
        )


def _labels(change: Evidence) -> dict[str, str]:
    return labels_of(change.series)


def caught_and_false(path: Path) -> list[tuple[int, int]]:
    """For each of the three ways to rate. Each of these recordings is one group."""
    recording, counts = recordings.load(path), []
    times = as_times(recording.times, len(recording.times))
    watched, pasts = watched_series(recording.series, times, ())
    changes = [each for own in harmful_evidence(watched, pasts, {}, {}).values() for each in own]
    read = reader_of(changes, watched)
    for first_rated in (float("inf"), recording.first_scored, 0):
        rater = Rater(recording, first_rated)
        replay(rater.group, changes, read, recording.times[-1], Policy(), rater.after_step)
        found = scores.match(recording, sorted(rater.pages.values()), recording.labels)
        counts.append((len(found.caught), len(found.others)))
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.name}", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds the folder fleet")
    folder, report = parser.parse_args().data, Report(seed=0, scale=1.0, images=None)
    sw.warm_up()
    with ProcessPoolExecutor() as workers:
        counts = {
            name: np.sum(list(workers.map(caught_and_false, recordings.paths_of(folder, name))), 0)
            for name in scores.BY_F1
        }
    counts["All"] = total = sum(counts.values())
    rows = [[name, *("{}; {}".format(*each) for each in own)] for name, own in counts.items()]
    caught, false = total[1] / total[0]
    is_met = caught >= _LEAST_CAUGHT_LEFT and false <= _MOST_FALSE_LEFT
    changes = ["{:+.1%}; {:+.1%}".format(*(each / total[0] - 1)) for each in total[1:]]
    rows.append(["Change", "", report.judge(changes[0], is_met), changes[1]])
    report.table("Faults caught; other pages", ["", *_TITLES], rows)
    sys.exit(bool(report.misses))


if __name__ == "__main__":
    main()
