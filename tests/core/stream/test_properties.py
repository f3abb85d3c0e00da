"""Batches, restores and units make no difference to the events."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shiftwatch as sw

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
LENGTH = 1_200


@st.composite
def eventful_streams(draw):
    """Noise of some kind with a step, a ramp, a change of spread, a spike and gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (LENGTH, draw(st.sampled_from([1, 1, 2, 5])))
    values = draw(
        st.sampled_from(
            [
                rng.normal(size=shape),
                rng.standard_t(3, shape),
                rng.poisson(2, shape).astype(float),
                rng.normal(size=shape) + 0.2 * rng.normal(size=shape).cumsum(axis=0),
            ]
        )
    )
    step, ramp, wider, spike = rng.integers(150, LENGTH - 150, 4)
    values[wider:, -1] *= 3
    values[step:, 0] += 40
    values[:, 0] += draw(st.sampled_from([0, 0.05])) * np.clip(np.arange(LENGTH) - ramp, 0, 300)
    values[spike] += 100
    values[rng.random(shape) < draw(st.sampled_from([0, 0.03]))] = np.nan
    return values


SETTINGS = [
    {},
    {"arl": 300},
    {"forgetting": 0.99},
    {"season": 24},
    {"report_routine": True},
    {"counter": True},
    {"min_effect": 2},
    {"method": "gpw"},
]


@seeded
@given(
    eventful_streams(),
    st.sampled_from(SETTINGS),
    st.sampled_from([15.0, 1_800.0]),
    st.dictionaries(st.integers(0, LENGTH), st.booleans(), max_size=40),
)
def test_any_batches_and_any_restores_give_the_same_events(values, options, interval, restore_at):
    if options.get("counter"):
        values = np.nancumsum(np.abs(values), axis=0)
    times = interval * np.arange(LENGTH)
    whole, pieces = (sw.Detector(values.shape[1], **options) for _ in range(2))
    expected, found = whole.update(values, times), []
    cuts = sorted({0, *restore_at, LENGTH})
    for start, end in pairwise(cuts):
        found += pieces.update(values[start:end], times[start:end])
        if restore_at.get(end):
            pieces = sw.Detector.from_bytes(pieces.to_bytes())
    assert found == expected != []
    assert pieces.to_bytes() == whole.to_bytes()


def test_a_restore_after_every_point_gives_the_same_events():
    rng, detector, found = np.random.default_rng(0), sw.Detector(), []
    values = rng.normal(size=1_500) + np.interp(range(1_500), [600, 601, 900, 1_200], [0, 6, 6, 20])
    for value in values:
        found += detector.update(value)
        detector = sw.Detector.from_bytes(detector.to_bytes())
    assert found == sw.detect(values)
    assert len(found) >= 3


def outline(changes):
    return [
        (each.index, each.detected_index, each.kind, each.direction, each.channels[0].name)
        for each in changes
    ]


@seeded
@given(eventful_streams())
def test_units_and_offsets_make_no_difference(values):
    changes = sw.detect(values)
    for same in (1e-6 * values, 1e6 * values, 1e9 + values):
        others = sw.detect(same)
        assert outline(others) == outline(changes) != []
        effects = [each.effect for each in changes]
        assert [each.effect for each in others] == pytest.approx(effects, rel=1e-3)


@seeded
@given(
    st.lists(st.tuples(st.floats(), st.floats(0, 1e300), st.integers(1, 120)), max_size=8),
    st.sampled_from(SETTINGS),
    st.integers(1, 3),
)
def test_any_numbers_give_well_formed_events(regimes, options, dim):
    rng, detector = np.random.default_rng(0), sw.Detector(dim, **options)
    for level, spread, length in regimes:
        with np.errstate(all="ignore"):
            values = level + spread * rng.normal(size=(length, dim))
        for change in detector.update(values):
            json.dumps(change.to_dict(), allow_nan=False)
            assert not re.search(r"\b(inf|nan)\b", change.summary)
            assert change.index <= change.detected_index < detector.count
            assert change.score >= 1
            assert sum(each.share for each in change.channels) == pytest.approx(1)
    assert detector.count == sum(length for *_, length in regimes)
