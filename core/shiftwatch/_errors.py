"""The errors that shiftwatch raises."""


class InputError(ValueError):
    """A sample, a point or a setting that cannot be used.

    Attributes:
        field: The argument or setting at fault.
        reason: What is wrong with it.
    """

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"


class CheckpointError(ValueError):
    """Saved detector bytes that are damaged, or that a newer release wrote."""
