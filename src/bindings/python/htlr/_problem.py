"""The options of an Operator or a plan, as the library's description of a problem."""

from __future__ import annotations

from typing import Callable, Sequence, Union

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import integers, unmasked
from ._errors import ArgumentError
from ._kernel import Kernel, KernelFunction
from ._library import PROGRESS, Handle, call, choose, guarded
from ._mesh import Mesh
from ._points import Points, as_targets

Domain = Union[Sequence[int], Mesh, Points]
Progress = Callable[[str, float], object]

# In the order of the C library's enumerations.
STORAGES = ("auto", "per-block")
QUADRATURES = ("midpoint", "cell", "galerkin", "order4", "order6")


def _set_box(problem: Handle, dim: int, box: ArrayLike | None) -> None:
    if box is not None:
        ends = unmasked("the box", box).astype(np.float64)
        if ends.shape != (dim, 2):
            raise ArgumentError(f"box must be a pair (lower, upper) for each of {dim} axes")
        call("problem_set_box", problem, dim, *np.ascontiguousarray(ends.T))


def _set_grid(problem: Handle, grid: Sequence[int], box: ArrayLike | None) -> None:
    if np.ndim(grid) > 1 and np.size(grid) > 3:
        raise ArgumentError("the domain is a table, and no grid's shape: give htlr.Points(table)")
    shape = integers("the sides of the grid", grid).ravel()
    call("problem_set_grid", problem, len(shape), shape)
    _set_box(problem, len(shape), box)


def _set_mesh(problem: Handle, mesh: Mesh, oversample: float | None, fixed: bool) -> None:
    """A fixed rank needs a grid."""
    if oversample is None and not fixed:
        call("problem_set_mesh_cells", problem, mesh)
    else:
        call("problem_set_mesh", problem, mesh, 2 if oversample is None else oversample)


def _set_periodic(problem: Handle, periodic: Sequence[bool]) -> None:
    flags = np.asarray(periodic)
    if flags.ndim != 1 or flags.dtype != bool:
        raise ArgumentError("periodic takes True or False for each axis")
    call("problem_set_periodic", problem, flags.size, flags.astype(np.intc))


def _set_kernel(problem: Handle, kernel: str | Kernel | KernelFunction) -> object:
    """Returns what must live as long as the operator."""
    if isinstance(kernel, str):
        call("problem_set_kernel", problem, kernel)
        return None
    declared = kernel if isinstance(kernel, Kernel) else Kernel(kernel)
    callback = declared._callback()
    call("problem_set_kernel_callback", problem, callback, None, declared._declarations())
    if len(declared.shape) != 2:
        raise ArgumentError(f"a kernel's shape is (rows, columns), and not {declared.shape}")
    call("problem_set_kernel_shape", problem, *declared.shape)
    diagonal = declared._diagonal_callback()
    if diagonal:
        call("problem_set_diagonal_callback", problem, diagonal)
    return callback, diagonal


def _set_accuracy(problem: Handle, tol: float | None, fixed_rank: tuple[int, int, str] | None,
                  eta: float | None) -> None:
    if tol is not None and fixed_rank is not None:
        raise ArgumentError("give tol or fixed_rank, and not both")
    if tol is not None:
        call("problem_set_tolerance", problem, tol)
    if fixed_rank is not None:
        tucker_rank, leaf_side, admissibility = fixed_rank
        call("problem_set_fixed_rank", problem, tucker_rank, leaf_side,
             choose("the admissibility", admissibility, ("weak", "strong")))
    if eta is not None:
        if fixed_rank is None or fixed_rank[2] != "strong":
            raise ArgumentError('eta needs a fixed_rank with the admissibility "strong"')
        call("problem_set_eta", problem, eta)


def _set_distribution(problem: Handle, indices: range | ArrayLike | None,
                      box: Sequence[range] | None) -> None:
    if indices is not None and box is not None:
        raise ArgumentError("give local_indices or local_box, and not both")
    if box is not None:
        if not all(isinstance(cells, range) and cells.step == 1 for cells in box):
            raise ArgumentError("local_box must be a range with the step 1 for each axis")
        call("problem_set_local_box", problem, len(box),
             integers("local_box", [cells.start for cells in box]),
             integers("local_box", [len(cells) for cells in box]))
    elif isinstance(indices, range) and indices.step == 1:
        call("problem_set_local_range", problem, indices.start, len(indices))
    elif indices is not None:
        listed = integers("local_indices", indices)
        call("problem_set_local_indices", problem, listed.size, listed)


class Problem(Handle):
    """Local. `callbacks` must live as long as an operator that is built from it."""

    def __init__(self, domain: Domain, kernel: str | Kernel | KernelFunction, *,
                 tol: float | None = None, fixed_rank: tuple[int, int, str] | None = None,
                 eta: float | None = None, storage: str = "auto", box: ArrayLike | None = None,
                 oversample: float | None = None, targets: ArrayLike | None = None,
                 local_indices: range | ArrayLike | None = None,
                 local_box: Sequence[range] | None = None, threads: int = 0,
                 memory_limit: int = 0, progress: Progress | None = None,
                 self_term: complex | None = None, quadrature: str = "midpoint",
                 periodic: Sequence[bool] | None = None) -> None:
        super().__init__("problem_destroy", "problem_create")
        if not isinstance(domain, (Mesh, Points)):
            _set_grid(self, domain, box)
        elif local_indices is not None or local_box is not None:
            raise ArgumentError("a mesh or points take neither local_indices nor local_box")
        elif isinstance(domain, Points):
            call("problem_set_points", self, domain.dim, len(domain.points), domain.points,
                 domain.weights)
            _set_box(self, domain.dim, box)
        elif box is not None:
            raise ArgumentError("a mesh takes no box")
        else:
            _set_mesh(self, domain, oversample, fixed_rank is not None)
        self.targets = None
        if targets is not None:
            if not isinstance(domain, (Mesh, Points)) or oversample is not None:
                raise ArgumentError("targets need Points, or a Mesh without oversample")
            self.targets = as_targets(targets, domain.dim)
            call("problem_set_targets", self, len(self.targets), self.targets)
        if periodic is not None:
            _set_periodic(self, periodic)
        self.callbacks = _set_kernel(self, kernel)
        call("problem_set_quadrature", self, choose("quadrature", quadrature, QUADRATURES))
        if self_term is not None:
            call("problem_set_self", self, complex(self_term).real, complex(self_term).imag)
        _set_accuracy(self, tol, fixed_rank, eta)
        _set_distribution(self, local_indices, local_box)
        call("problem_set_storage", self, choose("storage", storage, STORAGES))
        call("problem_set_threads", self, threads)
        call("problem_set_memory_limit", self, memory_limit)
        if progress is not None:
            tell = progress
            self._progress = PROGRESS(lambda context, activity, fraction: guarded(
                tell, activity.decode(), fraction))
            call("problem_set_progress", self, self._progress, None)
