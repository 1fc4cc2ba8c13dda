"""What a run would need, without running it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Sequence

import numpy as np

from ._kernel import Kernel, KernelFunction
from ._library import fortran_handle
from ._problem import Problem
from ._view import FIGURES, Level, call_for_levels, name_figures


@dataclass(frozen=True)
class Plan:
    """What Operator.figures and Operator.view would give."""

    figures: dict[str, float]
    view: list[Level]


def plan(grid: Sequence[int], kernel: str | Kernel | KernelFunction, ranks: int,
         **options: Any) -> Plan:
    """For an operator on this many ranks, found by this process alone.

    The options are those of Operator that describe K, such as tol, box, storage and threads. For a
    mesh, plan the grid that Mesh.grid gives.
    """
    fortran_handle(None)  # starts MPI
    figures, values = np.arange(len(FIGURES), dtype=np.intc), np.empty(len(FIGURES))
    with Problem(grid, kernel, **options) as problem:
        view = call_for_levels(np.size(grid), "plan_view", problem, ranks, len(figures), figures,
                               values)
    return Plan(name_figures(values), view)
