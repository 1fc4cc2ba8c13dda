"""The operator A = diag(a) + diag(b) K diag(c)."""

from __future__ import annotations

import ctypes
import os
import warnings
from contextlib import contextmanager
from typing import Any, Callable, Iterator, Sequence, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, as_doubles, integers, numbers, scalar_of, unmasked
from ._errors import ArgumentError, OperatorWarning
from ._files import FLAT, STACKED, Input
from ._kernel import Kernel, KernelFunction
from ._library import Handle, call, check_texts, choose, fortran_handle, query, texts, together
from ._mesh import Mesh
from ._problem import Problem, Progress
from ._view import FIGURES, PHASES, Level, call_for_levels, name_figures

Coefficient = Union[ArrayLike, Callable[[NDArray[np.float64]], ArrayLike]]

MODES = ("forward", "transpose", "adjoint")


class Operator(Handle):
    """A = diag(diag) + diag(left) K diag(right), on a grid of the given shape or on a Mesh.

    `kernel` is a built-in one such as "yukawa:kappa=2", a Kernel, or a function for one. `tol`
    (1e-6) bounds the relative error of K; `fixed_rank` = (Tucker rank, leaf side, "weak" or
    "strong") takes its place, with `eta` for "strong". `box` has a pair (lower, upper) for each
    axis. With `storage` = "per-block", equal blocks do not share a core. During construction,
    `progress(activity, fraction)` is told how far it has come. `self_term` takes the place of an
    unknown's action on itself. `quadrature` is "midpoint", "cell", "galerkin", "order4" or
    "order6".

    Without `comm` the process has the whole operator. With an mpi4py communicator, or a Mesh that
    has one, every method is collective and vectors hold this rank's unknowns: `local_indices`, by
    their places in the flattened grid; `local_box`, a range of cells for each axis; or else a box
    of the grid that the library chooses.
    Each product then compares its arguments between the ranks. `compare=False` saves those
    reductions; every rank must then give valid arrays, all real or all complex.

    What the library has to say of the operator is issued as an OperatorWarning.
    """

    # Has NumPy leave `u @ A` to this class.
    __array_ufunc__ = None

    def __init__(self, domain: Sequence[int] | Mesh, kernel: str | Kernel | KernelFunction, *,
                 tol: float | None = None, fixed_rank: tuple[int, int, str] | None = None,
                 box: ArrayLike | None = None, oversample: float = 2,
                 diag: Coefficient | None = None, left: Coefficient | None = None,
                 right: Coefficient | None = None, comm: Any = None,
                 local_indices: range | ArrayLike | None = None, threads: int = 0,
                 memory_limit: int = 0, compare: bool = True, eta: float | None = None,
                 storage: str = "auto", local_box: Sequence[range] | None = None,
                 progress: Progress | None = None, self_term: complex | None = None,
                 quadrature: str = "midpoint") -> None:
        self.comm = domain.comm if comm is None and isinstance(domain, Mesh) else comm
        handle = fortran_handle(self.comm)
        with together(self.comm):
            problem = Problem(domain, kernel, tol=tol, fixed_rank=fixed_rank, eta=eta,
                              storage=storage, box=box, oversample=oversample,
                              local_indices=local_indices, local_box=local_box, threads=threads,
                              memory_limit=memory_limit, progress=progress, self_term=self_term,
                              quadrature=quadrature)
        self._callbacks = problem.callbacks
        # The library goes on when `progress` raises, so the other ranks learn of that here.
        with problem, together(self.comm):
            super().__init__("operator_destroy", "operator_create_fint", handle, problem)

        call("operator_set_comparison", self, bool(compare))
        self._compare = bool(compare)
        self.dim: int = query("operator_dim", self)
        self.global_size: int = query("operator_global_size", self)
        self.local_size: int = query("operator_local_size", self)
        self.local_shape: tuple[int, ...] = (self.local_size,)
        self._global_shape = np.array([self.global_size] if isinstance(domain, Mesh) else domain,
                                      np.int64).ravel()
        if local_box is not None:
            self.local_shape = tuple(map(len, local_box))
        elif local_indices is None and not isinstance(domain, Mesh):
            first, count = np.zeros((2, self.dim), np.int64)
            call("operator_local_box", self, first, count)
            self.local_shape = tuple(count.tolist()) if self.local_size else (0,) * self.dim
        self.set_coefficients(diag=diag, left=left, right=right)
        for text in texts("operator_warning", self):
            warnings.warn(text, OperatorWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"<htlr.Operator of {self.global_size} unknowns in {self.dim}D>"

    @property
    def shape(self) -> tuple[int, int]:
        return self.global_size, self.global_size

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex128 if query("operator_scalar", self) else np.float64)

    def indices(self) -> NDArray[np.int64]:
        """The global indices of this rank's unknowns, in `local_shape`. Local."""
        indices = np.empty(self.local_shape, np.int64)
        call("operator_indices", self, 0, self.local_size, indices)
        return indices

    def points(self) -> NDArray[np.float64]:
        """Their coordinates, in the shape (dim, *local_shape). Local."""
        points = np.empty((self.dim, *self.local_shape))
        call("operator_points", self, 0, self.local_size, points)
        return points

    def diagonal(self) -> Array:
        diagonal = np.empty(self.local_shape, self.dtype)
        call("operator_diagonal", self, diagonal)
        return diagonal

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Entries of the exact matrix, by global indices that broadcast against each other."""
        with together(self.comm):
            i, j = np.broadcast_arrays(unmasked("rows", rows), unmasked("columns", columns))
            pairs = integers("rows", i), integers("columns", j)
            values = np.empty(i.shape, self.dtype)
        call("operator_entries", self, values.size, *pairs, values)
        return values

    def set_coefficients(self, *, diag: Coefficient | None = None, left: Coefficient | None = None,
                         right: Coefficient | None = None) -> None:
        """Replaces those given, each by a number, a vector or a function of points(). K stays."""
        for which, given in enumerate((diag, left, right)):
            if given is None:
                continue
            with together(self.comm):
                values = unmasked("a coefficient",
                                  given(self.points()) if callable(given) else given)
                constant = complex(values.item()) if values.ndim == 0 else None
                if constant is None and self._count(values) != 1:
                    raise ArgumentError(f"a coefficient is one vector, and not {values.shape}")
            if constant is not None:
                call("operator_set_constant", self, which, constant.real, constant.imag)
            else:
                _, (values,) = self._vectors(values, is_complex=False)
                call("operator_set_coefficient", self, which, scalar_of(values), values)

    def _count(self, vectors: Array) -> int:
        shapes = self.local_shape, (self.local_size,)
        if vectors.shape in shapes:
            return 1
        if vectors.shape[1:] in shapes:
            return len(vectors)
        raise ArgumentError(f"the array has the shape {vectors.shape}, but a vector has "
                            f"{' or '.join(map(str, dict.fromkeys(shapes)))}, and several add a "
                            f"leading axis")

    def _vectors(self, *given: ArrayLike, is_complex: bool | None = None,
                 compare: bool = True) -> tuple[int, list[Array]]:
        """The number of vectors in each array, and the arrays as the library takes them."""
        comm = self.comm if compare else None
        with together(comm):
            arrays = [numbers("a vector", array) for array in given]
            count = self._count(arrays[0])
            for array in arrays:
                if self._count(array) != count:
                    raise ArgumentError(f"the shapes {arrays[0].shape} and {array.shape} differ")
        if is_complex is None:
            is_complex = self.dtype.kind == "c"
        return count, as_doubles(arrays, is_complex, comm)

    def apply(self, u: ArrayLike, mode: str = "forward", out: Array | None = None) -> Array:
        """A u, or with `mode` "transpose" or "adjoint" that of A, in the shape of u.

        u is flat or in `local_shape`; several vectors add a leading axis. `out` may be u itself.
        """
        count, (x,) = self._vectors(u, compare=self._compare)
        with together(self.comm if self._compare else None):
            which = choose("mode", mode, MODES)
            y = np.empty_like(x) if out is None else out
            if not (isinstance(y, np.ndarray) and (y.shape, y.dtype) == (x.shape, x.dtype)
                    and y.flags.carray):
                raise ArgumentError(f"out must be a writable {x.dtype} array in C order, with "
                                    f"the shape {x.shape}")
            unmasked("out", y)
            if x.ctypes.data != y.ctypes.data and np.may_share_memory(x, y):
                x = x.copy()
        call("apply_general", self, which, scalar_of(x), count, None, x, None, y)
        return y

    def _apply_to_columns(self, u: ArrayLike, mode: str) -> Array:
        with together(self.comm if self._compare else None):
            x = unmasked("a vector", u)
            is_vector = x.shape in (self.local_shape, (self.local_size,))
            if not is_vector and (x.ndim != 2 or len(x) != self.local_size):
                raise ArgumentError(f"the array has the shape {x.shape}, and not {self.local_shape}"
                                    f" or that of one or more columns of {self.local_size}")
        return self.apply(x, mode) if is_vector else self.apply(x.T, mode).T

    def __matmul__(self, u: ArrayLike) -> Array:
        """A u, for a vector or, as with any matrix, for the columns of (local_size, k)."""
        return self._apply_to_columns(u, "forward")

    def __rmatmul__(self, u: ArrayLike) -> Array:
        return self.apply(u, "transpose")

    def check(self, u: ArrayLike, f: ArrayLike, rows: int = 100, mode: str = "forward") -> float:
        """The relative error of f as A u, by direct sums on this many rows."""
        count, (x, y) = self._vectors(u, f)
        error = ctypes.c_double()
        call("check", self, choose("mode", mode, MODES), scalar_of(x), count, x, y, rows,
             ctypes.byref(error))
        return error.value

    def read(self, path: str | os.PathLike[str]) -> Array:
        """This rank's part of the vectors in a .npy or text file, in `local_shape`.

        The result has a leading axis if the file has one.
        """
        with Input(path, self._global_shape, self.comm) as file:
            with together(self.comm):
                values = np.empty((*file.leading_axes(), *self.local_shape), file.dtype())
            call("input_read", file, self, scalar_of(values), values)
        return values

    def write(self, path: str | os.PathLike[str], u: ArrayLike, *, flat: bool = False) -> None:
        """Writes vectors, given as for apply, to a .npy, .csv, .txt or .vti file.

        In the file a vector has the grid's shape, or with `flat` one axis.
        """
        with together(self.comm):
            check_texts(path)
        count, (values,) = self._vectors(u, is_complex=False)
        # Where a rank's box is one cell thick, only the others can tell a leading axis of 1.
        stacked = values.shape not in (self.local_shape, (self.local_size,))
        if self.comm is not None:
            stacked = self.comm.allreduce(stacked, op=max)
        call("write_vectors", self, path, FLAT * bool(flat) | STACKED * stacked, scalar_of(values),
             count, values)

    def figures(self) -> dict[str, float]:
        """Memory, work, traffic and balance, under the keys of the command's reports."""
        values = np.empty((len(FIGURES), 1))
        for which, value in enumerate(values):
            call("operator_figure", self, which, value)
        return name_figures(values.ravel())

    def view(self) -> list[Level]:
        """A row for each level of the cluster tree, from the root down."""
        return call_for_levels(self.dim, "operator_view", self)

    @contextmanager
    def timing(self) -> Iterator[dict[str, float]]:
        """Times the products within `with`. Local.

        At its end the dictionary has this rank's seconds in "contraction", "near", "far",
        "waiting" and "expansion".
        """
        phases: dict[str, float] = {}
        call("operator_set_timing", self, True)
        try:
            yield phases
        finally:
            call("operator_set_timing", self, False)
            seconds = ctypes.c_double()
            for which, name in enumerate(PHASES):
                call("operator_phase_seconds", self, which, ctypes.byref(seconds))
                phases[name] = seconds.value

    def _for_scipy(self, **products: Callable[[Array], Array]) -> Any:
        if self.comm is not None and self.comm.size > 1:
            raise ArgumentError("SciPy needs whole vectors: build the operator without comm")
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self.shape, dtype=self.dtype, **products)

    def as_linear_operator(self) -> Any:
        """A as a scipy.sparse.linalg.LinearOperator."""
        return self._for_scipy(matvec=self.__matmul__, matmat=self.__matmul__,
                               rmatvec=lambda u: self._apply_to_columns(u, "adjoint"),
                               rmatmat=lambda u: self._apply_to_columns(u, "adjoint"))
