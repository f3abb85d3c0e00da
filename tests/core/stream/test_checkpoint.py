"""A detector's saved form."""

import copy
import struct
import zlib

import numpy as np
import pytest

import shiftwatch as sw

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
