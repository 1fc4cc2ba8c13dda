"""The one way in for the caller's arrays."""

from __future__ import annotations

from typing import Any, Sequence

import numpy as np
from numpy.typing import NDArray

from ._errors import ArgumentError

Array = NDArray[Any]


def _hides_entries(values: object) -> bool:
    if isinstance(values, (list, tuple)):
        return any(_hides_entries(item) for item in values if not isinstance(item, (int, float)))
    return isinstance(values, np.ma.MaskedArray) and bool(np.any(values.mask))


def unmasked(what: str, values: Any) -> NDArray[Any]:
    """As np.asarray, which would drop a mask and show the values under it."""
    if not isinstance(values, (list, tuple)):
        values = np.asanyarray(values)
    if _hides_entries(values):
        raise ArgumentError(f"there are masked entries in {what}: give them values, as with "
                            f"np.ma.filled(array, 0)")
    return np.asarray(values)


def integers(what: str, values: Any) -> NDArray[np.int64]:
    array = unmasked(what, values)
    if array.size and array.dtype.kind not in "iu":
        raise ArgumentError(f"{what} must be integers, and not {array.dtype}")
    return np.ascontiguousarray(array, np.int64)


def numbers(what: str, values: Any) -> Array:
    array = unmasked(what, values)
    if array.dtype.kind not in "biufc":
        raise ArgumentError(f"{what} holds numbers, and not {array.dtype}")
    return array


def component_axes(*sides: int) -> tuple[int, ...]:
    return tuple(side for side in sides if side > 1)


def scalar_of(array: Array) -> int:
    return int(np.iscomplexobj(array))


def as_doubles(arrays: Sequence[Array], is_complex: bool, comm: Any) -> list[Array]:
    """As the library takes them: all complex, if one is on any rank of `comm`.

    They are copied only if their type or their order has to change.
    """
    is_complex = is_complex or any(map(np.iscomplexobj, arrays))
    if comm is not None:
        is_complex = comm.allreduce(is_complex, op=max)
    return [np.require(array, np.complex128 if is_complex else np.float64, ["C", "A"])
            for array in arrays]
