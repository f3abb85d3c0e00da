"""Assemble the event for a change that a method has found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.contrast import Contrast
from shiftwatch._stream.events import ChangePoint, ChannelChange, Kind
from shiftwatch._stream.points import as_datetime
from shiftwatch._stream.settings import Settings, channel_names
from shiftwatch._stream.summary import Circumstances, Facts, Summary


@dataclass(slots=True, kw_only=True)
class Account:
    """What changed at an index and a time."""

    kind: Kind
    index: int
    time: int
    score: float
    contrasts: list[Contrast]  # one for each channel
    weights: Floats | list[float]  # how much each channel contributed
    main: Contrast  # gives the effect and the terms: the first channel's, or an axis's
    before_and_after: tuple[float, float] = (0.0, 0.0)  # the slopes, or the correlations
    circumstances: Circumstances = Circumstances()  # noqa: RUF009
    novelty: float
    magnitude: float
    routine: bool = False


def kind_by_terms(contrast: Contrast) -> Kind:
    """Name a change in one channel after the largest term of its distance."""
    terms = contrast.shares
    return (
        "level"
        if terms.mean >= max(terms.size, terms.shape)
        else ("spread" if terms.size >= terms.shape else "shape")
    )


def most_changed_pair(
    values: Floats, start: int, relevance: Floats
) -> tuple[Floats, tuple[float, float]]:
    """Weigh channels by the change in their correlations, and give the largest, before and after.

    `values` has shape (d, n) and no gaps. `relevance` scales each channel's part.
    """
    old, new = _correlations(values[:, :start]), _correlations(values[:, start:])
    # Fisher's transform, softened: few points estimate a strong correlation far better than a weak.
    changes = (np.arctanh(0.95 * new) - np.arctanh(0.95 * old)) ** 2 * np.outer(
        relevance, relevance
    )
    np.fill_diagonal(changes, 0)
    weights = changes.max(axis=1)
    first, second = np.argsort(-weights, kind="stable")[:2]
    return weights, (float(old[first, second]), float(new[first, second]))


def change_point(account: Account, detected: tuple[int, int], settings: Settings) -> ChangePoint:
    """The event for an account. `detected` is the index and the time at which it is raised."""
    return ChangePoint(**event_fields(account, detected, settings))


def event_fields(account: Account, detected: tuple[int, int], settings: Settings) -> dict[str, Any]:
    """The fields that a change and an excursion share."""
    names, weights = channel_names(settings), list(map(float, account.weights))
    ranking, total = sorted(range(len(names)), key=weights.__getitem__, reverse=True), sum(weights)
    channels, subjects = [], []
    for channel_index in ranking:
        name, contrast = names[channel_index], account.contrasts[channel_index]
        share = weights[channel_index] / total if total else 1 / len(names)
        channels.append(ChannelChange(name, share, contrast.before, contrast.after))
        subjects.append(f"the rate of {name}" if settings.counter else name)
    lead = account.contrasts[ranking[0]]
    facts = Facts(account.kind, lead, account.before_and_after, account.circumstances)
    return {
        "index": account.index,
        "time": as_datetime(account.time),
        "detected_index": detected[0],
        "detected_time": as_datetime(detected[1]),
        "kind": account.kind,
        "direction": facts.direction,
        "score": float(account.score),
        "effect": account.main.effect,
        "terms": account.main.shares,
        "channels": tuple(channels),
        "summary": Summary.of(facts, subjects),
        "novelty": account.novelty,
        "magnitude": account.magnitude,
        "routine": account.routine,
    }


def _correlations(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    lengths = np.hypot.reduce(centred, axis=1, keepdims=True)  # squares could overflow
    unit = centred / np.where(lengths > 0, lengths, 1)
    return np.asarray(np.clip(unit @ unit.T, -1, 1))
