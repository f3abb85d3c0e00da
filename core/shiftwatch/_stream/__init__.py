"""Stream detectors: points in, change events out."""

from shiftwatch._stream.detector import Detector, detect, warm_up
from shiftwatch._stream.events import ChangePoint, ChannelChange, Level
from shiftwatch._stream.settings import Settings

__all__ = ["ChangePoint", "ChannelChange", "Detector", "Level", "Settings", "detect", "warm_up"]
