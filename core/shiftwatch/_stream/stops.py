"""Tell Python why the compiled loop stopped. Reading the fields from Python would cost far more."""

from shiftwatch._stream.kernel.compiler import entry
from shiftwatch._stream.kernel.locations import state_at


@entry
def take_stop(location: tuple[int, int]) -> tuple[int, bool, int, int]:
    """The stream's `needs`, `unit_changed`, `excursion_due` and `due`.

    What is taken is cleared. Growth comes first, so reports stay due until there is room.
    """
    stream = state_at(location[0], location[1]).stream[0]
    stop = stream.needs, stream.unit_changed, stream.excursion_due, stream.due
    if stream.needs:
        stream.needs = 0
    else:
        stream.excursion_due = stream.due = -1
    return stop
