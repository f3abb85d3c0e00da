"""What the store raises."""


class StoreError(Exception):
    """Redis cannot be used just now. The message says why, and holds no secret."""


class IncompatibleStoreError(StoreError):
    """The server is too old, or the keys are not laid out as this service expects."""


class DamagedError(Exception):
    """A stream's stored state cannot be used. The message says why."""


class NewerFormatError(DamagedError):
    """A newer release stored the stream's state, and an instance of that release can use it."""


class InvalidCursorError(ValueError):
    """A cursor that the store did not give out."""
