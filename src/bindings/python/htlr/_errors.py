"""The library's statuses as exceptions, and its warnings."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray


class Error(Exception):
    """A call of the library failed. With a communicator, it failed on every rank."""


class ArgumentError(Error, ValueError):
    """An impossible argument, or ranks that disagree on one."""


class InputError(Error):
    """A file is missing or malformed."""


class OutputError(Error):
    """A file could not be written. An existing one is left whole."""


class KernelError(Error):
    """A kernel was not finite, belied its declaration, or failed on another rank."""


class OutOfMemoryError(Error, MemoryError):
    """The problem does not fit in memory."""


class AccuracyError(Error):
    """The tolerance is out of reach."""


class ConvergenceError(Error):
    """A solve did not converge, or its monitor stopped it. `iterate` is the best that it found."""

    iterate: NDArray[Any] | None = None


class OperatorWarning(UserWarning):
    """An operator works, but its cells, mesh, threads or tolerance are badly chosen."""


BY_STATUS: dict[int, type[Error]] = {
    1: ArgumentError, 2: InputError, 3: KernelError, 4: OutOfMemoryError, 5: OutOfMemoryError,
    6: OutputError, 7: AccuracyError, 8: ConvergenceError, 9: ConvergenceError,
}
