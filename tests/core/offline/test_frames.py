import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest

import shiftwatch as sw

VALUES = np.random.default_rng(0).normal(100, 1, 700) + 50 * (np.arange(700) >= 600)
TIMES = pd.date_range("2026-01-05", periods=700, freq="min")
WHEN = TIMES[600].tz_localize("UTC")
both = pytest.mark.parametrize("find", [sw.detect, sw.segment])


@both
@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("when", TIMES.to_numpy()),
        ("when", list(TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo").to_pydatetime())),
        ("time", [each.isoformat() for each in TIMES]),
        ("timestamp", [int(each.timestamp()) for each in TIMES]),
    ],
)
def test_a_column_of_times_is_the_time(find, library, name, column):
    (change,) = find(library.DataFrame({name: column, "p50": VALUES}))
    assert (change.time, [channel.name for channel in change.channels]) == (WHEN, ["p50"])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_detector_and_incidents_take_that_column_too(library):
    frame = library.DataFrame({"p50": VALUES, "at": TIMES.to_numpy()})
    assert [change.time for change in sw.Detector().update(frame)] == [WHEN]
    assert [each.start_time for each in sw.find_incidents(frame)] == [WHEN]


@both
def test_durations_named_time_are_values_and_two_clocks_need_a_choice(find):
    assert len(find(pd.DataFrame({"time": VALUES, "other": VALUES[::-1] * 0}))[0].channels) == 2
    frame = pd.DataFrame({"start": TIMES, "end": TIMES, "p50": VALUES})
    with pytest.raises(sw.InputError, match=r"timestamps: .*'start', 'end'"):
        find(frame)
    assert find(frame, frame["end"])[0].time == WHEN


INDEXES = [
    TIMES,
    TIMES + pd.Timedelta(1, "ns"),
    TIMES.tz_localize("Europe/Paris"),
    TIMES.to_period(),
    pd.RangeIndex(5000, 5700),
    pd.Index([f"commit-{number}" for number in range(700)]),
    pd.MultiIndex.from_product([range(70), list("abcdefghij")]),
]


@both
@pytest.mark.parametrize("index", INDEXES)
def test_a_label_finds_its_row(find, index):
    series = pd.Series(VALUES, index)
    for values in (series, series.to_frame()):
        (change,) = find(values)
        assert series.loc[change.label] == VALUES[600]
        assert "label" not in change.to_dict()
    assert find(VALUES)[0].label == 600


@pytest.mark.parametrize("index", [TIMES, TIMES.tz_localize("Europe/Paris")])
@pytest.mark.parametrize("cut", [300, 602])
def test_a_label_finds_its_row_across_updates(index, cut):
    series, detector = pd.Series(VALUES, index), sw.Detector()
    (change,) = detector.update(series[:cut]) + detector.update(series[cut:])
    assert series.loc[change.label] == VALUES[600]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_can_be_the_key_of_repeats(library):
    frame = library.DataFrame({"commit": [f"c{row // 10}" for row in range(700)], "ms": VALUES})
    assert [change.index for change in sw.segment(frame, keys="commit")] == [600]


@pytest.mark.parametrize("find", [sw.detect, sw.segment, sw.find_incidents])
def test_results_are_lists_that_show_themselves(find):
    name = "<b>$p_50$"
    found = find(pd.DataFrame({name: VALUES}, TIMES))
    assert isinstance(found, list)
    assert found == list(found) == pickle.loads(pickle.dumps(found))
    assert len(pickle.dumps(found)) < VALUES.nbytes
    assert found[0].summary in repr(found)
    assert len(repr(found)) < 150
    assert "&lt;b&gt;$p_50$ rose" in found._repr_html_()
    assert found.to_frame()["summary"].tolist() == [found[0].summary]
    figure = found.plot()
    figure.savefig(io.BytesIO())
    assert name in figure.axes[0].get_title("left")
    plt.close(figure)


def test_many_results_are_cut_short_and_none_is_an_empty_list():
    many = sw.segment(np.repeat(np.arange(41) % 2, 20))
    assert len(many) == len(many.to_frame()) == 40
    assert len(repr(many).splitlines()) == 21
    assert "20 more" in many._repr_html_()
    none = sw.segment(np.ones(20))
    assert (repr(none), none) == ("[]", [])
    assert list(none.to_frame()) == list(many.to_frame())
