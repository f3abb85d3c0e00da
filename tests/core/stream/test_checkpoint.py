"""A detector's saved form."""

import copy
import json
import struct
import zlib

import numpy as np
import pytest
from cramjam import lz4

import shiftwatch as sw
from shiftwatch._stream.checkpoint import FORMAT, _parse_contents
from shiftwatch._stream.kernel.state import AS_ROUTINE
from tests.support import saved_detectors
from tests.support.saved_detectors import CASES, STEP

VALUES = np.random.default_rng(0).normal(size=(700, 2)) + 8 * (np.arange(700) >= 600)[:, None]


@pytest.fixture
def detector():
    detector = sw.Detector(channels=["µs", 'a "b"'], arl=5_000)
    detector.update(VALUES[:590])
    detector.update([None, 0])
    return detector


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def test_a_restored_detector_has_its_settings_and_counts(detector):
    restored = sw.Detector.from_bytes(detector.to_bytes())
    assert restored.settings == detector.settings
    assert (restored.count, restored.missing, restored.status) == (591, 1, "watching")


def test_a_copy_is_independent(detector):
    twin = copy.deepcopy(detector)
    changes = detector.update(VALUES[591:])
    assert twin.count == 591
    assert twin.update(VALUES[591:]) == changes != []


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "not a saved"),
        (lambda data: b"PK" + data, "not a saved"),
        (lambda data: data[:-100], "checksum"),
        (lambda data: data[:5_000] + bytes([data[5_000] ^ 1]) + data[5_001:], "checksum"),
        (lambda data: data[:4] + b"\x09\x00" + data[6:], "format 9.*upgrade"),
        (lambda data: sealed(data[:10_000]), "size is wrong"),
        (lambda data: sealed(data[:-4].replace(b'"arl"', b'"url"')), "settings are damaged"),
    ],
)
def test_bytes_that_cannot_be_read_say_why(detector, damage, cause):
    with pytest.raises(sw.CheckpointError, match=cause):
        sw.Detector.from_bytes(damage(detector.to_bytes()))


def split_at_contents(detector):
    """What comes before the table of contents and its length, the table, and the arrays."""
    data = detector.to_bytes()[:-4]
    start = 14 + struct.unpack_from("<I", data, 6)[0]
    end = start + struct.unpack_from("<I", data, start - 4)[0]
    return data[: start - 4], _parse_contents(data[start:end]), data[end:]


def test_a_change_that_format_2_took_for_routine_can_still_become_news():
    values = np.random.default_rng(0).normal(100, 1, 2_000)
    values += 20 * (np.arange(2_000) % 300 < 20) * (np.arange(2_000) >= 300)
    values[1_820:] += 20
    detector = sw.Detector()
    detector.update(values[:1_810])
    log = detector._state.changes
    assert log["index"][log["is_deferred"]].tolist() == [1_800]
    log["reported"][log["is_deferred"]] = AS_ROUTINE
    head, contents, arrays = split_at_contents(detector)
    packed = zlib.compress(json.dumps(contents).replace("is_deferred", "unknown").encode())
    opened = sw.Detector.from_bytes(sealed(head + struct.pack("<I", len(packed)) + packed + arrays))
    [change] = opened.update(values[1_810:])
    assert (change.index, change.routine) == (1_800, False)
    assert change.detected_index < 1_840


def test_arrays_that_another_release_laid_out_are_read_by_name(detector):
    head, contents, saved = split_at_contents(detector)
    moved = {name: [*rest, at + 16] for name, (*rest, at) in contents["arrays"].items()}
    contents = {"size": contents["size"] + 16, "arrays": moved | {"unknown": ["<f8", [2], 0]}}
    packed = zlib.compress(json.dumps(contents).encode())
    arrays = bytes(lz4.compress_block(bytes(16) + bytes(lz4.decompress_block(saved))))
    other = head + struct.pack("<I", len(packed)) + packed + arrays
    [change] = sw.Detector.from_bytes(sealed(other)).update(VALUES[591:])
    assert (change.index, change.detected_index) == (600, 604)


@pytest.mark.parametrize("name", CASES)
def test_a_detector_of_format_1_goes_on_watching(name):
    (settings, count), (values, times) = CASES[name], saved_detectors.series(name)
    data, released_events = saved_detectors.load(1, name)
    opened, native = sw.Detector.from_bytes(data), sw.Detector(**settings)
    native.update(values[:count], times[:count])
    facts = ("settings", "count", "missing", "points_needed")
    assert [getattr(opened, fact) for fact in facts] == [getattr(native, fact) for fact in facts]

    saved_again = sw.Detector.from_bytes(opened.to_bytes())
    changes = opened.update(values[count:], times[count:])
    assert saved_again.update(values[count:], times[count:]) == changes
    found = [change.index for change in changes]
    if settings.get("method") == "gpw":
        assert found == released_events != []
    elif name == "slope":
        assert found == [STEP, pytest.approx(2_100, abs=15)]
    else:
        assert found == ([] if name == "after-change" else [STEP])
        natively = native.update(values[count:], times[count:])
        for change, expected in zip(changes, natively, strict=True):
            assert change.detected_index == STEP + 4
            before = expected.channels[0].before
            assert change.channels[0].before.median == pytest.approx(before.median, rel=0.01)


@pytest.mark.parametrize("version", range(2, FORMAT + 1))
@pytest.mark.parametrize("name", CASES)
def test_a_detector_of_a_later_format_finds_what_its_release_did(name, version):
    (_, count), (values, times) = CASES[name], saved_detectors.series(name)
    data, released_events = saved_detectors.load(version, name)
    changes = sw.Detector.from_bytes(data).update(values[count:], times[count:])
    assert [change.index for change in changes] == pytest.approx(released_events, abs=15)


def test_format_1_of_the_wrong_size_says_so():
    data, _ = saved_detectors.load(1, "plain")
    with pytest.raises(sw.CheckpointError, match="size is wrong"):
        sw.Detector.from_bytes(sealed(data[:10_000]))
