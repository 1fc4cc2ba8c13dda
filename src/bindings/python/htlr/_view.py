"""What an operator costs, and what it consists of, level by level."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from typing import Iterable

from ._library import call

MOST_LEVELS = 66

# In the order of the C library's enumerations.
FIGURES = ("threads", "operator_bytes", "workspace_bytes", "flops", "max_bytes_per_rank",
           "max_neighbours", "max_received_values", "imbalance", "levels", "leaf_cells",
           "max_basis", "kernel_evaluations")
PHASES = ("contraction", "near", "far", "waiting", "expansion")


@dataclass(frozen=True)
class Level:
    """The blocks between the members of one level's clusters: their children, or their cells.

    `sides` are a cluster's, in cells, and `basis` coefficients stand for it. `bytes` and `flops`
    are sums over the ranks. `error_share` is the part of the squared tolerance that it may spend.
    """

    backend: str
    sides: tuple[int, ...]
    basis: int
    bytes: int
    flops: int
    error_share: float


class Row(ctypes.Structure):
    _fields_ = [("backend", ctypes.c_char_p), ("sides", ctypes.c_int64 * 3),
                ("basis", ctypes.c_double), ("bytes", ctypes.c_double),
                ("flops", ctypes.c_double), ("error_share", ctypes.c_double)]


def call_for_levels(dim: int, name: str, *arguments: object) -> list[Level]:
    """Of a function whose last two arguments take the number of levels and their rows."""
    levels, rows = ctypes.c_int(), (Row * MOST_LEVELS)()
    call(name, *arguments, ctypes.byref(levels), rows)
    return [Level(row.backend.decode(), tuple(row.sides[:dim]), int(row.basis), int(row.bytes),
                  int(row.flops), row.error_share) for row in rows[:levels.value]]


def name_figures(values: Iterable[float]) -> dict[str, float]:
    return {name: float(value) if name == "imbalance" else round(float(value))
            for name, value in zip(FIGURES, values)}
