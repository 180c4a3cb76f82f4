"""The errors that dro-xva raises on purpose."""


class DroXvaError(Exception):
    """Base of every error that dro-xva raises on purpose."""


class InputError(DroXvaError, ValueError):
    """The input cannot be priced. The message names the cause."""


class CalibrationError(InputError):
    """The data fix no usable scale or radius, so a number must be given."""


class NoRoomError(InputError):
    """The work needs more memory or disk than this process can have."""


class SolverError(DroXvaError, RuntimeError):
    """A solve failed, or its answer could not be confirmed."""


class NotAttainedError(DroXvaError):
    """No distribution attains the robust value, though some come as near as one likes."""


class NotReachedError(InputError):
    """No radius takes the adjustment to the amount asked for. `limit` is as far as it gets."""

    def __init__(self, message: str, limit: float = 0.0) -> None:
        super().__init__(message)
        self.limit = limit


class AccuracyWarning(UserWarning):
    """An answer is sound within its bounds, but they are wider than was asked for."""


class InputWarning(UserWarning):
    """An input was taken, but on an assumption or with something odd about it."""
