"""The errors that dro-xva raises on purpose."""


class DroXvaError(Exception):
    """Base of every error that dro-xva raises on purpose."""


class InputError(DroXvaError, ValueError):
    """The input cannot be priced. The message names the cause. It is also a `ValueError`."""


class CalibrationError(InputError):
    """An `InputError`: the data fix no usable scale or radius, so a number must be given."""


class NoRoomError(InputError):
    """The work needs more memory or disk than this process can have."""


class SolverError(DroXvaError, RuntimeError):
    """A solve failed, or its answer could not be confirmed."""


class NotAttainedError(DroXvaError):
    """No distribution attains the robust value, though some come as near as one likes."""


class NotReachedError(InputError):
    """An `InputError`: no radius takes the adjustment to the amount asked for.

    Args:
        message: The cause.
        limit: As far as the adjustment gets, in the scenarios' unit. It is also an attribute.
    """

    def __init__(self, message: str, limit: float = 0.0) -> None:
        super().__init__(message)
        self.limit = limit


class AccuracyWarning(UserWarning):
    """A result's bounds hold, but are wider than was asked for, or than `verify` accepts."""


class InputWarning(UserWarning):
    """An input was taken, but on an assumption or with something odd about it.

    For example: a file was read on an assumption, `keep` is a dictionary, whose values are ignored,
    or a payoff's scenarios leave out a party's curve.
    """
