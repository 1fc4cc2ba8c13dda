"""Scattered points."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import numbers
from ._errors import ArgumentError
from ._library import fortran_handle, together


def _reals(what: str, values: ArrayLike) -> NDArray[np.float64]:
    array = numbers(what, values)
    if np.iscomplexobj(array):
        raise ArgumentError(f"{what} must be real, and not {array.dtype}")
    return np.array(array, np.float64, order="C")


def _table(what: str, values: ArrayLike) -> NDArray[np.float64]:
    table = _reals(f"the array of {what}", values)
    if table.ndim != 1 and not (table.ndim == 2 and 1 <= table.shape[1] <= 3):
        hint = "; it looks transposed" if table.ndim == 2 and 1 <= len(table) <= 3 else ""
        raise ArgumentError(f"the {what} have the shape {table.shape}, and must have (count, dim) "
                            f"with 1, 2 or 3 for dim, or (count,) on a line{hint}")
    return table


def _dim(table: NDArray[np.float64]) -> int:
    """0 for an empty list, which goes with any dimension."""
    return int(table.shape[1]) if table.ndim == 2 else min(len(table), 1)


def as_targets(values: ArrayLike, dim: int) -> NDArray[np.float64]:
    table = _table("targets", values)
    if _dim(table) not in (0, dim):
        raise ArgumentError(f"the points have {dim} coordinates, and the targets {_dim(table)}")
    return table.reshape(-1, dim)


class Points:
    """The points that this rank holds, which may be any or none: (count, dim), or (count,) in 1D.

    K[i, j] is k(x_i, x_j) weights[j], and `weights` is a number or one for each point. The arrays
    are copied. With `comm` the call is collective, and global indices run through the ranks in
    turn.
    """

    def __init__(self, points: ArrayLike, weights: ArrayLike | None = None, *,
                 comm: Any = None) -> None:
        fortran_handle(comm)
        with together(comm):
            table = _table("points", points)
            dims = {_dim(table)} - {0}
            self.weights = None if weights is None else _reals("the array of weights", weights)
            if self.weights is not None and self.weights.ndim == 0:
                self.weights = np.full(len(table), self.weights)
            if self.weights is not None and self.weights.shape != (len(table),):
                raise ArgumentError(f"there are {len(table)} points, but the weights have the "
                                    f"shape {self.weights.shape}")
        if comm is not None:
            dims = comm.allreduce(dims, op=set.union)
        if len(dims) > 1:
            raise ArgumentError(f"the ranks disagree on the points' dimension: {sorted(dims)}")
        self.comm = comm
        self.dim: int = max(dims, default=1)
        self.points = table.reshape(-1, self.dim)

    def __repr__(self) -> str:
        return f"<htlr.Points: {len(self.points)} on this rank, in {self.dim}D>"
