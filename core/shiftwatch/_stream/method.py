"""What a detector asks of its method."""

from abc import ABC, abstractmethod

import numpy as np

from shiftwatch._stream.arrays import Bytes, Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.kernel.calendar import calendar_table
from shiftwatch._stream.kernel.state import CONFIG
from shiftwatch._stream.layout import first_room, plan_for
from shiftwatch._stream.memory import Location, StateReader
from shiftwatch._stream.settings import Settings

# Larger values are clipped, so that sums stay finite: of squares for `gpw`, and else of values.
_LARGEST_VALUES = {"adaptive": 1e290, "gpw": 1e100}


class Method(ABC):
    """A way to find changes: compiled work for each point, and now and then a closer look.

    It holds no state, so all the detectors with the same settings share one.
    """

    warm_up: int

    def __init__(self, settings: Settings, threshold: float = 0) -> None:
        self.settings, self.first_plan = settings, plan_for(settings, first_room(settings))
        self._config = self.first_plan.new_block()[: CONFIG.itemsize].copy()
        config = self._config.view(CONFIG)
        for name in ("forgetting", "min_effect", "min_change", "report_routine"):
            config[name] = getattr(settings, name)
        config["largest_value"], config["threshold"] = _LARGEST_VALUES[settings.method], threshold
        self._calendar = calendar_table(settings.timezone, settings.holidays)
        config["calendar"], config["calendar_rows"] = (
            self._calendar.ctypes.data,
            len(self._calendar),
        )
        # The first cycle of a season in points and a counter's first reading only set a reference.
        self.reference = (
            int(np.where(config["by_clock"], 0, config["period"])[0]) + settings.counter
        )

    def configure(self, block: Bytes) -> None:
        """Tell a state of the right shape the settings."""
        block[: CONFIG.itemsize] = self._config

    @abstractmethod
    def advance(
        self, location: Location, points: Floats, times: Integers, row: int, examine: bool = True
    ) -> int:
        """Take in points from `row` on. Returns the row after one to inspect, or −1 at the end.

        Without `examine`, it learns from them all and looks for no change.
        """

    @abstractmethod
    def inspect(self, location: Location, read_state: StateReader, due: int) -> ChangePoint | None:
        """Look closely at the stream, where `advance` stopped. `due` is as in `STREAM`."""
