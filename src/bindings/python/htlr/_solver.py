"""Solving A u = f."""

from __future__ import annotations

import warnings
from typing import Any, Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, scalar_of
from ._errors import ConvergenceError, OperatorWarning
from ._kernel import doubles_at
from ._library import MONITOR, Handle, call, choose, guarded, query, text, together
from ._operator import Operator

PRECONDITIONERS = ("auto", "none", "multilevel", "factor")


class Solver(Handle):
    """Sets up once, and serves any number of right-hand sides.

    `method` is "gmres", "cg" or "dense", and `precond` is "auto", "none", "multilevel" (on a grid)
    or "factor" (on points and meshes). `monitor(iteration, residual)` may return True to stop a
    solve. The properties describe the last solve.
    """

    def __init__(self, operator: Operator, *, method: str = "gmres", precond: str = "auto",
                 rtol: float = 1e-8, max_iter: int | None = None, restart: int | None = None,
                 monitor: Callable[[int, float], object] | None = None) -> None:
        self.operator = operator
        # There is always a monitor, so that Ctrl-C is seen between iterations.
        watch = monitor or (lambda iteration, residual: False)
        self._monitor = MONITOR(lambda context, *arguments: guarded(watch, *arguments))
        with together(operator.comm):
            super().__init__("solver_destroy", "solver_create", operator)
            call("solver_set_monitor", self, self._monitor, None)
            call("solver_set_method", self, choose("method", method, ("gmres", "cg", "dense")))
            call("solver_set_preconditioner", self, choose("precond", precond, PRECONDITIONERS))
            call("solver_set_tolerance", self, rtol)
            if max_iter is not None:
                call("solver_set_max_iterations", self, max_iter)
            if restart is not None:
                call("solver_set_restart", self, restart)

    def setup(self) -> None:
        """Builds the preconditioner or the factors now, and not when they are first needed."""
        self.operator._address()  # refuses one that is closed
        call("solver_setup", self)

    def solve(self, f: ArrayLike, guess: ArrayLike | None = None) -> Array:
        """u, in the shape of f, which is as for Operator.apply. Raises ConvergenceError."""
        count, arrays = self.operator._vectors(*((f,) if guess is None else (f, guess)))
        rhs = arrays[0]
        u = np.zeros_like(rhs) if guess is None else arrays[1].reshape(rhs.shape).copy()
        call("solver_set_use_guess", self, guess is not None)
        try:
            call("solve", self, scalar_of(rhs), count, rhs, u)
        except ConvergenceError as error:
            error.iterate = u
            raise
        if text("solver_warning", self):
            warnings.warn(text("solver_warning", self), OperatorWarning, stacklevel=2)
        return u

    def precondition(self, r: ArrayLike) -> Array:
        """M r, where M is near the inverse of A."""
        count, (residual,) = self.operator._vectors(r)
        z = np.empty_like(residual)
        call("precondition", self, scalar_of(z), count, residual, z)
        return z

    def as_preconditioner(self) -> Any:
        """M as a LinearOperator, for the argument M of SciPy's solvers."""
        return self.operator._for_scipy(matvec=lambda r: self.precondition(r.ravel()))

    @property
    def preconditioner(self) -> str:
        """The one that is set up: "none", "multilevel" or "factor"."""
        return PRECONDITIONERS[int(query("solver_preconditioner", self))]

    @property
    def levels(self) -> int:
        """The grids of the multilevel preconditioner, or 0 where that is not in use."""
        return int(query("solver_levels", self))

    @property
    def iterations(self) -> int:
        return int(query("solver_iterations", self))

    @property
    def residual(self) -> float:
        """|f - A u| / |f|, recomputed from u."""
        return float(query("solver_residual", self))

    @property
    def converged(self) -> bool:
        return bool(query("solver_converged", self))

    @property
    def history(self) -> NDArray[np.float64]:
        """The residual before the first iteration and after each."""
        address = query("solver_history", self)
        return doubles_at(address, self.iterations + 1).copy() if address else np.empty(0)


def solve(operator: Operator, f: ArrayLike, guess: ArrayLike | None = None,
          **options: Any) -> Array:
    """u with A u = f. The options are those of Solver."""
    with Solver(operator, **options) as solver:
        return solver.solve(f, guess)
