"""Other detectors, each as a `Finder`. They need `make benchmark-tools`; no test imports them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ruptures
from changepoint_online import Focus, Gaussian, NPFocus
from river import drift
from scipy import stats

from benchmarks.detector.finders import Events, Finder
from benchmarks.detector.streams import Series

# Takes one channel's next value. On an alarm, returns how many points ago the change began.
Watcher = Callable[[float], int | None]

REFERENCE_POINTS = 100  # online peers get values standardised by this many first points
QUANTILE_POINTS = 30  # NP-FOCuS learns its quartiles from this many, after each alarm


@dataclass(frozen=True)
class Peer:
    """A detector with one main knob.

    Attributes:
        usual: The setting for generated streams: about as quiet on Gaussian noise as shiftwatch.
        choices: The settings tried on each real data set, of which the best counts.
    """

    find: Callable[[float, Series], Events]
    usual: float
    choices: tuple[float, ...]


def _online(make: Callable[[float], Watcher], knob: float, values: Series) -> Events:
    """Watch each channel by itself, and start all afresh after an alarm in any."""
    values = values.reshape(len(values), -1)
    events, watchers = [], None
    for index, row in enumerate(_standardised(values, values[:REFERENCE_POINTS]).tolist()):
        watchers = watchers or [make(knob) for _ in row]
        ages = [watch(value) for watch, value in zip(watchers, row, strict=True)]
        if alarms := [age for age in ages if age is not None]:
            events.append((index - alarms[0], index))
            watchers = None
    return events


def _river(detector: drift.ADWIN | drift.KSWIN | drift.PageHinkley) -> Watcher:
    def watch(value: float) -> int | None:
        detector.update(value)
        return 0 if detector.drift_detected else None

    return watch


def _age(detector: Focus | NPFocus) -> int:
    found = detector.changepoint()
    return found["stopping_time"] - found["changepoint"] - 1


def _focus(threshold: float) -> Watcher:
    detector = Focus(Gaussian())

    def watch(value: float) -> int | None:
        detector.update(value)
        return _age(detector) if detector.statistic() > threshold else None

    return watch


def _np_focus(threshold: float) -> Watcher:
    first, detector = [], None

    def watch(value: float) -> int | None:
        nonlocal detector
        if detector is not None:
            detector.update(value)
            return _age(detector) if sum(detector.statistic()) > threshold else None
        first.append(value)
        if len(first) == QUANTILE_POINTS:
            detector = NPFocus(np.quantile(first, [0.25, 0.5, 0.75]).tolist())
            for earlier in first:
                detector.update(earlier)
        return None

    return watch


def _pelt(penalty: float, values: Series) -> Events:
    """Offline, with a squared-error cost. The penalty is in units of d log n."""
    values = values.reshape(len(values), -1)
    search = ruptures.KernelCPD("linear", min_size=5).fit(_standardised(values, values))
    cuts = search.predict(pen=penalty * values.shape[1] * np.log(len(values)))
    return [(cut, len(values) - 1) for cut in cuts[:-1]]


def _pelt_on_scores(penalty: float, values: Series) -> Events:
    return _pelt(penalty, stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1)))


def _standardised(values: Series, reference: Series) -> Series:
    spread = reference.std(axis=0)
    return (values - reference.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _streaming(make: Callable[[float], Watcher], usual: float, *choices: float) -> Peer:
    return Peer(partial(_online, make), usual, choices)


ONLINE = {
    "ADWIN": _streaming(lambda knob: _river(drift.ADWIN(knob)), 0.002, 1e-5, 0.002, 0.2, 0.9),
    "Page-Hinkley": _streaming(
        lambda knob: _river(drift.PageHinkley(delta=0.25, threshold=knob)), 25, 6, 25, 100, 400
    ),
    "KSWIN": _streaming(lambda knob: _river(drift.KSWIN(knob, seed=0)), 1e-5, 1e-5, 1e-8),
    "FOCuS": _streaming(_focus, 15, 60, 240, 960, 3_840),
    "NP-FOCuS": _streaming(_np_focus, 26, 26, 52, 104, 208),
}
OFFLINE = {
    "PELT": Peer(_pelt, 3, (0.1, 0.3, 1, 3, 10)),
    "PELT on scores": Peer(_pelt_on_scores, 3, (1, 2, 4, 8)),
}


def at_usual_settings() -> dict[str, Finder]:
    """The online peers, for generated streams."""
    return {name: partial(peer.find, peer.usual) for name, peer in ONLINE.items()}
