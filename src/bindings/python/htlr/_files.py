"""Files of vectors. An Operator reads and writes them."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._library import Handle, call, check_texts, fortran_handle, query, together

# The C library's shapes of arrays.
FLAT, STACKED = 1, 2


class Input(Handle):
    """An open file whose vectors have this shape, and rows x columns `components`."""

    def __init__(self, path: str | os.PathLike[str], shape: NDArray[np.int64],
                 components: tuple[int, int], comm: Any) -> None:
        with together(comm):
            check_texts(path)
        super().__init__("input_close", "input_open_field_fint", fortran_handle(comm), path,
                         len(shape), shape, *components)

    def leading_axes(self) -> tuple[int, ...]:
        return (query("input_vectors", self),) if query("input_array", self) & STACKED else ()

    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex128 if query("input_scalar", self) else np.float64)


def check_writable(path: str | os.PathLike[str], *, comm: Any = None) -> None:
    """Raises now what writing to `path` would raise after the work. It changes nothing."""
    handle = fortran_handle(comm)
    with together(comm):
        check_texts(path)
    call("check_writable_fint", handle, path)
