"""Generated series with changes in them, and the events that the library finds there."""

import numpy as np

import shiftwatch as sw

START = 1_767_607_200  # 2026-01-05T10:00:00Z


def stepped(count, dim=1, *, every=400, seed=0, height=6):
    """Unit noise whose level rises and falls back every so often. Its shape is (count, dim).

    Each of a hundred rises is 15% larger than the last, so that none is routine.
    """
    cycle, is_raised = np.divmod(np.arange(count) // every, 2)
    levels = height * 1.15 ** (cycle % 100) * is_raised
    return np.random.default_rng(seed).normal(100, 1, (count, dim)) + levels[:, np.newaxis]


def seconds(count, first=0):
    """Unix times, 15 seconds apart."""
    return START + 15 * np.arange(first, first + count)


def body(values, first=0, last=None, *, offset=True, timestamps=True):
    """The request that sends `values[first:last]`."""
    part = values[first:last]
    message = {"values": (part[:, 0] if part.shape[1] == 1 else part).tolist()}
    if offset:
        message["offset"] = first
    if timestamps:
        message["timestamps"] = seconds(len(part), first).tolist()
    return message


def expected_events(values, **settings):
    changes = sw.detect(values, seconds(len(values)).astype("datetime64[s]"), **settings)
    return [change.to_dict() for change in changes]


def as_detected(events):
    """Events without the fields that the service adds."""
    added = ("id", "stream", "labels", "description")
    return [{name: event[name] for name in event if name not in added} for event in events]
