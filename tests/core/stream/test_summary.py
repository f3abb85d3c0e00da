"""Summaries read well at any size."""

import doctest

import pytest

import shiftwatch as sw
from shiftwatch._stream import detector


@pytest.mark.parametrize(
    ("before", "after", "sentence"),
    [
        (120, 171, "value rose from 120 to 171 (+42%)"),
        (0, 20, "value rose from 0 to 20"),
        (20, 0, "value fell from 20 to 0 (-100%)"),
        (-5, 5, "value rose from -5 to 5"),
        (1, 1e6, "value rose from 1 to 1,000,000"),
        (1e9, 1e9 + 250, "value rose from 1,000,000,000 to 1,000,000,250"),
        (0.002, 0.0021, "value rose from 0.002 to 0.0021 (+5.0%)"),
        (3e-9, 1e-9, "value fell from 3e-09 to 1e-09 (-67%)"),
    ],
)
def test_a_step_in_words(before, after, sentence):
    assert [change.summary for change in sw.detect([before] * 100 + [after] * 20)] == [sentence]


def test_the_docstrings_examples_run():
    results = doctest.testmod(detector)
    assert results.attempted > results.failed == 0
