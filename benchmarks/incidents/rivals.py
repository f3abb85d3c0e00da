"""Other ways to page: a baseline with no detector, and other detectors' alarms merged in time."""

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.detector.finders import Finder
from benchmarks.detector.streams import Series
from benchmarks.incidents.recordings import DAY, GRACE, Recording, merged

QUIET_POINTS = 12  # alarms that are further apart page again
BASELINE_THRESHOLDS = (0.5, 1, 2, 3, 4, 6, 8, 12, 16)
QUORUMS = (1, 2, 4, 8)


def baseline_sums(recording: Recording) -> Series:
    """Σ log of each series' distance from its daily profile, over last week's 99th percentile.

    The series are medians of their last five points, and the profile the last week's median.
    """
    day = round(DAY / recording.interval)
    values = median_filter(np.array(list(recording.series.values())), (1, 5), origin=(0, 2))
    sums = np.zeros(values.shape[1])
    for start in range(2 * day, len(sums), day):
        week = values[:, max(start - 7 * day, 0) : start].reshape(len(values), -1, day)
        profile, today = np.median(week, axis=1), values[:, start : start + day]
        usual = np.quantile(np.abs(week - profile[:, np.newaxis]), 0.99, axis=(1, 2))
        usual += 0.01 * np.abs(profile).mean(axis=1) + 1e-9
        ratios = np.abs(today - profile[:, : today.shape[1]]) / usual[:, np.newaxis]
        sums[start : start + day] = np.log(np.maximum(ratios, 1)).sum(axis=0)
    return sums


def pages_at(threshold: float, recording: Recording, sums: Series) -> list[float]:
    return merged(recording.times[sums >= threshold], QUIET_POINTS * recording.interval)


def alarm_counts(recording: Recording, find: Finder) -> Series:
    """At each point, how many series have had an alarm in the last few."""
    counts = np.zeros(len(recording.times))
    for values in recording.series.values():
        is_recent = np.zeros(len(counts), bool)
        for _, detected in find(values):
            is_recent[detected : detected + GRACE] = True
        counts += is_recent
    return counts
