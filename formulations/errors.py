"""The errors that dro-xva raises on purpose."""


class DroXvaError(Exception):
    """Base of every error that dro-xva raises on purpose."""


class InputError(DroXvaError, ValueError):
    """The input cannot be priced. The message names the cause."""


class CalibrationError(InputError):
    """The data fix no usable scale or radius, so a number must be given."""


class SolverError(DroXvaError, RuntimeError):
    """A solve failed, or its answer could not be confirmed."""


class NotAttainedError(DroXvaError):
    """No distribution attains the robust value, though some come as near as one likes."""
