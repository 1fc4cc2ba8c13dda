"""Kernels written in Python."""

from __future__ import annotations

import ctypes
import math
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import unmasked
from ._library import KERNEL, guarded

KernelFunction = Callable[[NDArray[np.float64], NDArray[np.float64]], ArrayLike]

# The C library's declarations.
COMPLEX, TRANSLATION_INVARIANT, SYMMETRIC, FINITE, SERIAL = 1, 2, 4, 8, 16


def doubles_at(address: int, count: int) -> NDArray[np.float64]:
    memory: Any = (ctypes.c_double * count).from_address(address)
    return np.frombuffer(memory)


@dataclass(frozen=True)
class Kernel:
    """`function(x, y)` gives k for many pairs at once; x and y have the shape (dim, pairs).

    The declarations are spot-checked. `translation_invariant` saves the most memory and time.
    Unless it is `finite` there, the function is never called at x = y.

    `diagonal(x, sides)` replaces the quadrature of the diagonal of K. It gives the integrals of
    k(x, y) over the grid cells with these centres and sides.

    With `shape` = (m, n) the values are matrices, and both functions give (pairs, m, n). An axis of
    length 1 may be left out.
    """

    function: KernelFunction
    complex: bool = False
    translation_invariant: bool = False
    symmetric: bool = False
    finite: bool = False
    diagonal: KernelFunction | None = None
    shape: tuple[int, int] = (1, 1)

    def _declarations(self) -> int:
        return (SERIAL | COMPLEX * bool(self.complex) | SYMMETRIC * bool(self.symmetric)
                | TRANSLATION_INVARIANT * bool(self.translation_invariant)
                | FINITE * bool(self.finite))

    def _evaluate(self, function: KernelFunction, dim: int, count: int, x: int, other: int,
                  other_shape: tuple[int, ...], values: int) -> None:
        if not count:
            return
        # Copies, as the function may change its arguments or keep them.
        given = (doubles_at(address, math.prod(shape)).reshape(shape).copy()
                 for address, shape in ((x, (dim, count)), (other, other_shape)))
        result = unmasked("the kernel's values", function(*given))
        if math.prod(self.shape) > 1 or result.shape[:1] == (count,) and result.size > count:
            full = (count, *self.shape)
            if result.shape not in (full, (count, *(side for side in self.shape if side > 1))):
                raise TypeError(f"the kernel's values have the shape {result.shape}, and its shape "
                                f"{self.shape} needs {full}")
            result, count = result.ravel(), result.size
        if self.complex:
            np.copyto(doubles_at(values, 2 * count).view(np.complex128), result)
        elif np.iscomplexobj(result):
            raise TypeError("the kernel is complex: give it as htlr.Kernel(function, complex=True)")
        else:
            np.copyto(doubles_at(values, count), result)

    def _callback(self) -> Any:
        return KERNEL(lambda context, dim, count, x, y, values: guarded(
            self._evaluate, self.function, dim, count, x, y, (dim, count), values))

    def _diagonal_callback(self) -> Any:
        return self.diagonal and KERNEL(lambda context, dim, count, x, sides, values: guarded(
            self._evaluate, self.diagonal, dim, count, x, sides, (dim,), values))
