"""Files of points, and of vectors, which an Operator reads and writes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._library import Handle, call, fortran_handle, query, together

# The C library's shapes of arrays.
FLAT, STACKED = 1, 2


class Input(Handle):
    """An open file whose vectors have this shape, and rows x columns `components`."""

    def __init__(self, path: str | os.PathLike[str], shape: NDArray[np.int64],
                 components: tuple[int, int], comm: Any) -> None:
        super().__init__("input_close", "input_open_field_fint", fortran_handle(comm), path,
                         len(shape), shape, *components, comm=comm)

    def leading_axes(self) -> tuple[int, ...]:
        return (query("input_vectors", self),) if query("input_array", self) & STACKED else ()

    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex128 if query("input_scalar", self) else np.float64)


def read_points(path: str | os.PathLike[str], *, comm: Any = None) -> NDArray[np.float64]:
    """The points in a .npy or text file, as (count, dim). Each rank gets one run of them."""
    rank, ranks = (0, 1) if comm is None else (comm.rank, comm.size)
    with Handle("input_close", "input_open_points_fint", fortran_handle(comm), path, 0,
                comm=comm) as file:
        with together(comm):
            total = query("input_size", file)
            points = np.empty((total * (rank + 1) // ranks - total * rank // ranks,
                               query("input_components", file)))
        call("input_read_in_turn", file, len(points), 0, points)
    return points


def check_writable(path: str | os.PathLike[str], *, comm: Any = None) -> None:
    """Raises now what writing to `path` would raise after the work. It changes nothing."""
    call("check_writable_fint", fortran_handle(comm), path, comm=comm)
