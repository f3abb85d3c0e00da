"""Stream detectors: points in, change events out."""

from shiftwatch._stream.detector import Detector, detect
from shiftwatch._stream.events import ChangePoint, ChannelChange, Level
from shiftwatch._stream.lockstep import update_each
from shiftwatch._stream.settings import Settings
from shiftwatch._stream.warm_up import warm_up

__all__ = [
    "ChangePoint",
    "ChannelChange",
    "Detector",
    "Level",
    "Settings",
    "detect",
    "update_each",
    "warm_up",
]
