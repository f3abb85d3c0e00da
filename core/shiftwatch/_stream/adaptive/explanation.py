"""Explain a finding: its kind, and each channel's part in it."""

import math
from dataclasses import replace

import numpy as np

from shiftwatch._stream.adaptive.examination import Regime
from shiftwatch._stream.adaptive.forecasts import slope_after
from shiftwatch._stream.adaptive.pooled import Pooled
from shiftwatch._stream.adaptive.series import Series
from shiftwatch._stream.adaptive.verdicts import Finding
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.contrast import Contrast, contrast
from shiftwatch._stream.events import Kind
from shiftwatch._stream.kernel.forecast import MODELS
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.report import Account, most_changed_pair

LOCAL_POINTS = 12  # the least that stands for the level of a moving series, just before a change
# A change of spread on an axis belongs to one channel if that channel alone has this share of the
# axis's evidence. Otherwise the channels' correlation changed.
OWN_CHANGE = 0.5
CLEAR_SHAPE = 4.0  # evidence


def explain(regime: Regime, track: int, series: Series, finding: Finding) -> Account:
    """The account of a finding in the series of a track."""
    start = int(series.offsets[finding.start])
    contrasts = [_contrast(regime, number, start, finding) for number in range(regime.dim)]
    evidence = _channel_evidence(regime, start)
    weights = evidence * [1 + math.log1p(each.effect) for each in contrasts]
    if track < regime.dim:
        # Residuals understate a change once the forecast has followed it, as this channel's has.
        weights[track] = max(weights[track], weights.max() * 1.001, 1e-9)
    elif finding.kind == "spread" and _is_correlation(series, finding, evidence):
        return _of_correlation(regime, track, series, finding, contrasts)

    lead = int(weights.argmax())
    own = regime.channel(lead)
    own_start = min(int(np.searchsorted(own.offsets, start)), len(own) - 2)
    kind = _kind(finding, own, own_start, contrasts[lead])
    return Account(
        kind=kind,
        start=start,
        score=finding.score,
        contrasts=contrasts,
        weights=weights,
        main=contrasts[lead],
        before_and_after=(own.slope, slope_after(own, own_start) if kind == "trend" else own.slope),
    )


def _contrast(regime: Regime, number: int, start: int, finding: Finding) -> Contrast:
    """Compare the new points with the regime, or with its last points if it was on the move."""
    series = regime.channel(number)
    split = int(np.searchsorted(series.offsets, start))
    if not series.can_split:
        return contrast(series.values[:split], series.values[split:])
    model = MODELS[series.fit.model(series.fit.best)]
    wanders = model["persistence"] == 1
    if wanders and finding.kind in ("spread", "shape"):
        values = series.residuals + series.despiked[min(split, len(series) - 1)]
        return contrast(values[:split], values[split:])
    first = max(split - max(LOCAL_POINTS, int(1 / model["gain"])), 0) if wanders else 0
    if series.slope == 0:
        return contrast(series.values[first:split], series.values[split:])
    # The series is less its line, so it is put back at the line's height at the change.
    line = series.slope * (series.indices - regime.points.indices[-1])
    levelled = series.values + line[min(split, len(series) - 1)]
    change = contrast(levelled[first:split], levelled[split:])
    if finding.kind != "trend":
        return change
    as_sent = series.values + line
    return replace(change, after=contrast(as_sent[:split], as_sent[split:]).after)


def _channel_evidence(regime: Regime, start: int) -> Floats:
    evidence = np.zeros(regime.dim)
    for number, series in enumerate(regime.channels if regime.dim > 1 else []):
        split = int(np.searchsorted(series.offsets, start))
        if series.can_split and SHORTEST_RUN <= split <= len(series) - SHORTEST_RUN:
            terms = Pooled(series.residuals, series.indices).evidence(split, with_shape=True)
            evidence[number] = terms.mean + terms.size + terms.shape
    return evidence


def _is_correlation(axis: Series, finding: Finding, of_channels: Floats) -> bool:
    terms = Pooled(axis.values, axis.indices).evidence(finding.start, with_shape=False)
    return bool(of_channels.max() < OWN_CHANGE * (terms.mean + terms.size))


def _of_correlation(
    regime: Regime, track: int, axis: Series, finding: Finding, contrasts: list[Contrast]
) -> Account:
    scores = np.zeros((regime.dim, len(regime.points)))
    for row, series, column in zip(scores, regime.channels, regime.scores, strict=True):
        row[series.offsets] = column
    loadings = np.abs(regime.state.axes[track - regime.dim])
    weights, correlations = most_changed_pair(scores[:, axis.offsets], finding.start, loadings)
    return Account(
        kind="correlation",
        start=int(axis.offsets[finding.start]),
        score=finding.score,
        contrasts=contrasts,
        weights=weights,
        main=contrast(axis.values[: finding.start], axis.values[finding.start :]),
        before_and_after=correlations,
    )


def _kind(finding: Finding, series: Series, start: int, change: Contrast) -> Kind:
    """The test that fired first is not always the one that describes the change best."""
    if finding.kind == "trend":
        return "trend"
    shift = abs(change.means[1] - change.means[0])
    level_moved = shift > 3 * change.after.spread / math.sqrt(change.points_after)
    before = series.values[:start]
    is_rare_events = 2 * np.count_nonzero(before == change.before.median) > len(before)
    if change.terms.mean >= change.terms.size + change.terms.shape and (
        level_moved or finding.kind == "level"
    ):
        return "level"
    if is_rare_events and shift > 1.5 * change.after.spread / math.sqrt(change.points_after):
        return "level"
    if finding.kind == "level" and level_moved:
        return "level"
    if min(start, len(series) - start) < SHORTEST_RUN:
        return finding.kind
    evidence = Pooled(series.residuals, series.indices).evidence(start, with_shape=True)
    if evidence.shape > CLEAR_SHAPE and change.terms.shape > change.terms.size / 2:
        return "shape"
    return "spread"
