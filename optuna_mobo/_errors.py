"""The package's warning, and the one error that a sampler recovers from."""

import warnings


class MOBOWarning(UserWarning):
    """A fallback was taken. ``docs/guide/troubleshooting.md`` explains each message."""


class NumericalError(ArithmeticError):
    """A matrix could not be factorised, or a result is not finite."""


def warn(message: str) -> None:
    warnings.warn(message, MOBOWarning, stacklevel=3)
