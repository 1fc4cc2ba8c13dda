"""The operator A = diag(a) + diag(b) K diag(c)."""

from __future__ import annotations

import ctypes
import math
import os
import warnings
from contextlib import contextmanager
from typing import Any, Callable, Iterator, NamedTuple, Sequence, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, as_doubles, component_axes, integers, numbers, scalar_of, unmasked
from ._errors import ArgumentError, OperatorWarning
from ._files import FLAT, STACKED, Input
from ._kernel import Kernel, KernelFunction
from ._library import Handle, call, choose, fortran_handle, query, texts, together
from ._mesh import Mesh
from ._points import Points
from ._problem import Domain, Problem, Progress
from ._view import FIGURES, PHASES, Level, call_for_levels, name_figures

Coefficient = Union[ArrayLike, Callable[[NDArray[np.float64]], ArrayLike]]

MODES = ("forward", "transpose", "adjoint")


class Space(NamedTuple):
    """Where a vector lives on this rank: the shape of its unknowns, and the numbers at each."""

    sites: tuple[int, ...]
    components: int

    @property
    def length(self) -> int:
        return math.prod(self.sites) * self.components

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        """Those that one vector may have."""
        axes = component_axes(self.components)
        return (*self.sites, *axes), (math.prod(self.sites), *axes), (self.length,)

    def count(self, vectors: Array) -> int:
        if vectors.shape in self.shapes:
            return 1
        if vectors.shape[1:] in self.shapes:
            return len(vectors)
        raise ArgumentError(f"the array has the shape {vectors.shape}, but a vector has "
                            f"{' or '.join(map(str, dict.fromkeys(self.shapes)))}, and several add "
                            f"a leading axis")

    def shape_like(self, shape: tuple[int, ...], other: Space) -> tuple[int, ...]:
        """That of vectors here which are laid out as `shape` is in the other space."""
        leading = 0 if shape in other.shapes else 1
        return shape[:leading] + self.shapes[other.shapes.index(shape[leading:])]


class Operator(Handle):
    """A = diag(diag) + diag(left) K diag(right), on a grid of that shape, a Mesh or Points.

    `kernel` is a built-in one such as "yukawa:kappa=2", a Kernel, or a function for one. `tol`
    (1e-6) bounds the relative error of K; `fixed_rank` = (Tucker rank, leaf side, "weak" or
    "strong") takes its place, with `eta` for "strong". `box` has a pair (lower, upper) for each
    axis. With `storage` = "per-block", equal blocks do not share a core. During construction,
    `progress(activity, fraction)` is told how far it has come. `self_term` takes the place of an
    unknown's action on itself. `quadrature` is "midpoint", "cell", "galerkin", "order4" or
    "order6". `periodic` has True for each axis along which the box repeats.

    A kernel's values may be matrices, of the shape `components`. Vectors then have a last axis for
    their components, and `shape` counts those.

    A Mesh gives its own matrix, to `tol`; with `oversample`, products pass through a grid that much
    finer. With `targets`, laid out as Points are, a product takes a vector on the points or cells
    and gives one on the targets. `left` is then given on the targets, and `diag` is 0.

    Without `comm` the process has the whole operator. With an mpi4py communicator, or a domain that
    has one, every method is collective and vectors hold this rank's unknowns: its points or cells;
    `local_indices`, by their places in the flattened grid; `local_box`, a range of cells for each
    axis; or else a box of the grid that the library chooses.
    Each product then compares its arguments between the ranks. `compare=False` saves those
    reductions; every rank must then give valid arrays, all real or all complex.

    What the library has to say of the operator is issued as an OperatorWarning.
    """

    # Has NumPy leave `u @ A` to this class.
    __array_ufunc__ = None

    def __init__(self, domain: Domain, kernel: str | Kernel | KernelFunction, *,
                 tol: float | None = None, fixed_rank: tuple[int, int, str] | None = None,
                 box: ArrayLike | None = None, oversample: float | None = None,
                 diag: Coefficient | None = None, left: Coefficient | None = None,
                 right: Coefficient | None = None, comm: Any = None,
                 local_indices: range | ArrayLike | None = None, threads: int = 0,
                 memory_limit: int = 0, compare: bool = True, eta: float | None = None,
                 storage: str = "auto", local_box: Sequence[range] | None = None,
                 progress: Progress | None = None, self_term: complex | None = None,
                 quadrature: str = "midpoint", targets: ArrayLike | None = None,
                 periodic: Sequence[bool] | None = None) -> None:
        self.comm = domain.comm if comm is None and isinstance(domain, (Mesh, Points)) else comm
        handle = fortran_handle(self.comm)
        with together(self.comm):
            problem = Problem(domain, kernel, tol=tol, fixed_rank=fixed_rank, eta=eta,
                              storage=storage, box=box, oversample=oversample,
                              local_indices=local_indices, local_box=local_box, threads=threads,
                              memory_limit=memory_limit, progress=progress, self_term=self_term,
                              quadrature=quadrature, targets=targets, periodic=periodic)
        self._callbacks = problem.callbacks
        # The library goes on when `progress` raises, so the other ranks learn of that here.
        with problem, together(self.comm):
            super().__init__("operator_destroy", "operator_create_fint", handle, problem)

        call("operator_set_comparison", self, bool(compare))
        self._compare = bool(compare)
        self.dim: int = query("operator_dim", self)
        self.components: tuple[int, int] = (query("operator_rows", self),
                                            query("operator_columns", self))
        self.global_size: int = query("operator_global_size", self)
        self.local_size: int = query("operator_local_size", self)
        self.local_shape: tuple[int, ...] = (self.local_size,)
        self.global_targets: int = query("operator_global_targets", self)
        self.local_targets: int = query("operator_local_targets", self)
        self._targets = problem.targets
        on_grid = not isinstance(domain, (Mesh, Points))
        self._global_shape = np.array(domain if on_grid else [self.global_size], np.int64).ravel()
        if local_box is not None:
            self.local_shape = tuple(map(len, local_box))
        elif local_indices is None and on_grid:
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
        return self.global_targets * self.components[0], self.global_size * self.components[1]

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

    def targets(self) -> NDArray[np.float64]:
        """The same for a product's result: points(), unless there are separate targets. Local."""
        return self.points() if self._targets is None else self._targets.T.copy()

    def _sites(self, on_targets: bool) -> tuple[int, ...]:
        separate = on_targets and self._targets is not None
        return (self.local_targets,) if separate else self.local_shape

    def _sides(self, mode: str) -> tuple[Space, Space]:
        """Those of a product's input and of its result."""
        rows = Space(self._sites(True), self.components[0])
        columns = Space(self._sites(False), self.components[1])
        return (columns, rows) if mode == "forward" else (rows, columns)

    def diagonal(self) -> Array:
        diagonal = np.empty(self._sides("forward")[1].shapes[0], self.dtype)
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
        """Replaces those given, each by a number, a vector or a function of points(). K stays.

        `left` lives on targets(). With a matrix kernel, a vector may have a last axis for a
        diagonal at each unknown, or two for a matrix. One diagonal or matrix alone serves all.
        """
        rows, columns = self.components
        blocks = (rows, columns), (rows, rows), (columns, columns)
        for which, given in enumerate((diag, left, right)):
            if given is None:
                continue
            on_targets = which == 1
            with together(self.comm):
                if callable(given):
                    given = given(self.targets() if on_targets else self.points())
                values = unmasked("a coefficient", given)
                constant = complex(values.item()) if values.ndim == 0 else None
                if constant is None:
                    readings = self._read_as_blocks(numbers("a vector", values),
                                                    self._sites(on_targets), *blocks[which])
            if constant is not None:
                call("operator_set_constant", self, which, constant.real, constant.imag)
                continue
            if self.comm is not None and len(component_axes(*self.components)):
                # On a rank with few unknowns a shape may have two readings.
                shared = self.comm.allreduce(set(readings), op=set.intersection)
                readings = [reading for reading in readings if reading in shared] or readings
            (values,) = as_doubles([values], False, self.comm)
            call("operator_set_blocks", self, which, scalar_of(values), *readings[0], values)

    def _read_as_blocks(self, values: Array, sites: tuple[int, ...], m: int,
                        n: int) -> list[tuple[int, int, bool]]:
        """The ways to read a coefficient of m x n, as rows, columns and whether it is uniform."""
        forms = list(dict.fromkeys([(1, 1), (m, 1), (m, n)] if m == n else [(m, n)]))
        shapes = [((*form, not cells), (*cells, *axes))
                  for cells in (sites, (math.prod(sites),), ()) for form in forms
                  for axes in (component_axes(*form), form if form == (m, n) != (1, 1) else None)
                  if axes is not None]
        readings = [reading for reading, shape in shapes if values.shape == shape]
        if m * n == 1 and not readings:
            if Space(sites, 1).count(values) != 1:
                raise ArgumentError(f"a coefficient is one vector, and not {values.shape}")
            return [(1, 1, False)]
        if not readings:
            each = " or ".join(str((*sites, *component_axes(*form))) for form in forms)
            raise ArgumentError(f"the coefficient has the shape {values.shape}, but with a kernel "
                                f"of {self.components} it must have {each}")
        return readings

    def _vectors(self, *given: ArrayLike, spaces: Sequence[Space] | None = None,
                 is_complex: bool | None = None, compare: bool = True) -> tuple[int, list[Array]]:
        """The number of vectors in each array, and the arrays as the library takes them."""
        comm = self.comm if compare else None
        with together(comm):
            arrays = [numbers("a vector", array) for array in given]
            counts = list(map(Space.count, spaces or self._sides("forward")[::-1], arrays))
            if counts[0] != counts[-1]:
                raise ArgumentError(f"the shapes {arrays[0].shape} and {arrays[-1].shape} differ")
        if is_complex is None:
            is_complex = self.dtype.kind == "c"
        return counts[0], as_doubles(arrays, is_complex, comm)

    def apply(self, u: ArrayLike, mode: str = "forward", out: Array | None = None) -> Array:
        """A u, or with `mode` "transpose" or "adjoint" that of A, in the shape of u.

        u is flat or in `local_shape`; several vectors add a leading axis. `out` may be u itself.
        """
        sides = self._sides(mode)
        count, (x,) = self._vectors(u, spaces=sides, compare=self._compare)
        with together(self.comm if self._compare else None):
            which = choose("mode", mode, MODES)
            shape = sides[1].shape_like(x.shape, sides[0])
            y = np.empty(shape, x.dtype) if out is None else out
            if not (isinstance(y, np.ndarray) and (y.shape, y.dtype) == (shape, x.dtype)
                    and y.flags.carray):
                raise ArgumentError(f"out must be a writable {x.dtype} array in C order, with "
                                    f"the shape {shape}")
            unmasked("out", y)
            in_place = (x.ctypes.data, x.size) == (y.ctypes.data, y.size) and self._targets is None
            if not in_place and np.may_share_memory(x, y):
                x = x.copy()
        call("apply_general", self, which, scalar_of(x), count, None, x, None, y)
        return y

    def _apply_to_columns(self, u: ArrayLike, mode: str) -> Array:
        inputs, outputs = self._sides(mode)
        shapes, length = inputs.shapes, inputs.length
        with together(self.comm if self._compare else None):
            x = unmasked("a vector", u)
            if x.shape not in shapes and (x.ndim != 2 or len(x) != length):
                raise ArgumentError(f"the array has the shape {x.shape}, and not {shapes[0]}"
                                    f" or that of one or more columns of {length}")
        if x.shape not in shapes:
            return self.apply(x.T, mode).reshape(x.shape[1], outputs.length).T
        return self.apply(x, mode)

    def __matmul__(self, u: ArrayLike) -> Array:
        """A u, for a vector or, as with any matrix, for the columns of (local_size, k)."""
        return self._apply_to_columns(u, "forward")

    def __rmatmul__(self, u: ArrayLike) -> Array:
        return self.apply(u, "transpose")

    def check(self, u: ArrayLike, f: ArrayLike, rows: int = 100, mode: str = "forward") -> float:
        """The relative error of f as A u, by direct sums on this many rows."""
        count, (x, y) = self._vectors(u, f, spaces=self._sides(mode))
        with together(self.comm):
            which = choose("mode", mode, MODES)
        error = ctypes.c_double()
        call("check", self, which, scalar_of(x), count, x, y, rows, ctypes.byref(error),
             comm=self.comm)
        return error.value

    def read(self, path: str | os.PathLike[str],
             components: int | tuple[int, int] | None = None, *, on_targets: bool = False) -> Array:
        """This rank's part of the vectors in a .npy or text file, in `local_shape`.

        The result has a leading axis if the file has one. It has the components of a product's
        input, or `on_targets` those of its result, unless their number is given, or the shape of a
        matrix at each unknown.
        """
        given = self.components[not on_targets] if components is None else components
        separate = on_targets and self._targets is not None
        whole = np.array([self.global_targets], np.int64) if separate else self._global_shape
        block = given if isinstance(given, tuple) else (given, 1)
        with Input(path, whole, block, self.comm) as file:
            with together(self.comm):
                values = np.empty((*file.leading_axes(), *self._sites(on_targets),
                                   *component_axes(*block)), file.dtype())
            if separate:
                call("input_read_in_turn", file, self.local_targets, scalar_of(values), values)
            else:
                call("input_read", file, self, scalar_of(values), values)
        return values

    def write(self, path: str | os.PathLike[str], u: ArrayLike, *, flat: bool = False,
              components: int | None = None, on_targets: bool = True) -> None:
        """Writes vectors, given as for apply, to .npy, .csv, .txt, .vti or, on points, .vtu.

        In the file a vector has the grid's shape, or with `flat` one axis. It has the components
        of a product's result, or if not `on_targets` of its input, unless their number is given.
        """
        width = self.components[not on_targets] if components is None else components
        space = Space(self._sites(on_targets), width)
        count, (values,) = self._vectors(u, spaces=[space], is_complex=False)
        # Where a rank's box is one cell thick, only the others can tell a leading axis of 1.
        stacked = values.shape not in space.shapes
        if self.comm is not None:
            stacked = self.comm.allreduce(stacked, op=max)
        call("write_target_fields" if on_targets else "write_fields", self, path,
             FLAT * bool(flat) | STACKED * stacked, scalar_of(values), width, count, values,
             comm=self.comm)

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
