"""Kernels written in Python."""

from __future__ import annotations

import ctypes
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
    """

    function: KernelFunction
    complex: bool = False
    translation_invariant: bool = False
    symmetric: bool = False
    finite: bool = False

    def _declarations(self) -> int:
        return (SERIAL | COMPLEX * bool(self.complex) | SYMMETRIC * bool(self.symmetric)
                | TRANSLATION_INVARIANT * bool(self.translation_invariant)
                | FINITE * bool(self.finite))

    def _evaluate(self, dim: int, count: int, x: int, y: int, values: int) -> None:
        if not count:
            return
        # Copies, as the function may change its arguments or keep them.
        points = (doubles_at(address, dim * count).reshape(dim, count).copy() for address in (x, y))
        result = unmasked("the kernel's values", self.function(*points))
        if self.complex:
            np.copyto(doubles_at(values, 2 * count).view(np.complex128), result)
        elif np.iscomplexobj(result):
            raise TypeError("the kernel is complex: give it as htlr.Kernel(function, complex=True)")
        else:
            np.copyto(doubles_at(values, count), result)

    def _callback(self) -> Any:
        return KERNEL(lambda context, *arguments: guarded(self._evaluate, *arguments))
