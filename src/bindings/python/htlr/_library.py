"""Calls into the C library: its prototypes, its handles, and failures in both directions."""

from __future__ import annotations

import atexit
import ctypes
import itertools
import operator
import os
import signal
import threading
import weakref
from contextlib import contextmanager
from ctypes import c_char_p, c_double, c_int, c_int64, c_uint, c_void_p
from pathlib import Path
from typing import Any, Callable, Iterator, Sequence, TypeVar

import numpy as np

from ._arrays import unmasked
from ._errors import BY_STATUS, ArgumentError, Error

KERNEL = ctypes.CFUNCTYPE(c_int, c_void_p, c_int, c_int64, c_void_p, c_void_p, c_void_p)
MONITOR = ctypes.CFUNCTYPE(c_int, c_void_p, c_int64, c_double)
PROGRESS = ctypes.CFUNCTYPE(None, c_void_p, c_char_p, c_double)

_TYPES: dict[str, Any] = {"v": None, "i": c_int, "u": c_uint, "l": c_int64, "d": c_double,
                          "p": c_void_p, "s": c_char_p}

# The result, then the arguments, of each function whose name follows htlr_.
PROTOTYPES = {
    "version": "s:", "error_message": "s:",
    "python_start_mpi": "i:", "python_end_mpi": "v:", "python_comm_self": "i:",
    "python_check_fork": "i:i",
    "problem_create": "i:p", "problem_destroy": "v:p", "problem_set_grid": "i:pip",
    "problem_set_mesh_cells": "i:pp",
    "problem_set_box": "i:pipp", "problem_set_mesh": "i:ppd", "problem_set_kernel": "i:ps",
    "problem_set_kernel_callback": "i:pppu", "problem_set_tolerance": "i:pd",
    "problem_set_fixed_rank": "i:piii", "problem_set_threads": "i:pi",
    "problem_set_memory_limit": "i:pl", "problem_set_local_range": "i:pll",
    "problem_set_local_indices": "i:plp",
    "problem_set_local_box": "i:pipp", "problem_set_diagonal_callback": "i:pp",
    "problem_set_quadrature": "i:pi", "problem_set_self": "i:pdd",
    "problem_set_periodic": "i:pip",
    "problem_set_kernel_shape": "i:pii",
    "problem_set_points": "i:pilpp", "problem_set_targets": "i:plp",
    "operator_global_targets": "l:p", "operator_local_targets": "l:p",
    "problem_set_eta": "i:pd", "problem_set_storage": "i:pi", "problem_set_progress": "i:ppp",
    "mesh_create_surface_fint": "i:ilplppp", "mesh_cells_dim": "i:p",
    "mesh_create_fint": "i:iilplppp", "mesh_read_fint": "i:isp", "mesh_destroy": "v:p",
    "mesh_dim": "i:p", "mesh_global_size": "l:p", "mesh_local_size": "l:p",
    "mesh_first_index": "l:p", "mesh_volumes": "i:pp", "mesh_grid": "i:pdppp",
    "mesh_warning": "s:pdi", "mesh_write_fields": "i:pssiilp",
    "operator_warning": "s:pi", "operator_set_comparison": "i:pi",
    "operator_create_fint": "i:ipp", "operator_destroy": "v:p", "operator_global_size": "l:p",
    "operator_local_size": "l:p", "operator_dim": "i:p", "operator_scalar": "i:p",
    "operator_local_box": "i:ppp", "operator_indices": "i:pllp", "operator_points": "i:pllp",
    "operator_set_constant": "i:pidd", "operator_set_blocks": "i:piiiiip",
    "operator_rows": "i:p", "operator_columns": "i:p",
    "operator_diagonal": "i:pp", "apply_general": "i:piilpppp", "check": "i:piilpplp",
    "operator_view": "i:ppp", "operator_set_timing": "i:pi", "operator_phase_seconds": "i:pip",
    "operator_entries": "i:plppp", "operator_figure": "i:pip", "plan_view": "i:piipppp",
    "solver_create": "i:pp", "solver_destroy": "v:p", "solver_set_method": "i:pi",
    "solver_set_preconditioner": "i:pi", "solver_set_tolerance": "i:pd",
    "solver_set_max_iterations": "i:pl", "solver_set_restart": "i:pi",
    "solver_set_use_guess": "i:pi", "solver_set_monitor": "i:ppp", "solve": "i:pilpp",
    "precondition": "i:pilpp", "solver_iterations": "l:p", "solver_residual": "d:p",
    "solver_converged": "i:p", "solver_history": "p:p", "solver_setup": "i:p",
    "solver_levels": "i:p", "solver_preconditioner": "i:p", "solver_warning": "s:p",
    "input_open_field_fint": "i:isipiip", "input_close": "v:p", "input_scalar": "i:p",
    "input_vectors": "l:p", "input_array": "u:p", "input_read": "i:ppip",
    "input_open_points_fint": "i:isip", "input_size": "l:p", "input_components": "i:p",
    "input_read_in_turn": "i:plip", "write_target_fields": "i:psuiilp",
    "write_fields": "i:psuiilp", "check_writable_fint": "i:is",
    "machine_create_fint": "i:iip", "machine_destroy": "v:p", "machine_resource": "l:pi",
    "machine_topology": "s:p", "machine_binding": "s:p", "machine_warning": "s:p", "simd": "s:",
}

_library = ctypes.CDLL(str(Path(__file__).with_name("libhtlr_python.so")))
for _name, _prototype in PROTOTYPES.items():
    _function = getattr(_library, f"htlr_{_name}")
    _function.restype = _TYPES[_prototype[0]]
    _function.argtypes = [_TYPES[letter] for letter in _prototype[2:]]

# ctypes lets other threads run during a call, but MPI and a handle take one at a time.
_lock = threading.RLock()

# What callbacks raised during the present call. It cannot pass through the C frames.
_raised: list[BaseException] = []

Self = TypeVar("Self", bound="Handle")


def _forget_other_threads() -> None:
    """The child of a fork has none, though one may have been in a call."""
    global _lock
    _lock = threading.RLock()
    _raised.clear()


os.register_at_fork(after_in_child=_forget_other_threads)


class Handle:
    """An object of the library, which is destroyed by close(), by `with`, or when it is garbage."""

    def __init__(self, destroy: str, create: str, *arguments: object, comm: Any = None) -> None:
        self._pointer = c_void_p()
        self._destroy = weakref.finalize(self, query, destroy, self._pointer)
        call(create, *arguments, ctypes.byref(self._pointer), comm=comm)

    def close(self) -> None:
        self._destroy()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> str:
        raise TypeError(f"{type(self).__name__} cannot be copied or pickled")

    def _address(self) -> c_void_p:
        if not self._destroy.alive:
            raise ArgumentError(f"the {type(self).__name__} is closed")
        return self._pointer


def _for_c(letter: str, value: Any) -> Any:
    """ctypes would cut an integer that is too large, and a string at its first null."""
    if isinstance(value, Handle):
        return value._address()
    if letter == "p" and isinstance(value, np.ndarray):
        return value.ctypes.data
    if letter in "diul" and isinstance(value, np.ndarray):
        value = unmasked("an option", value)
    if letter == "d":
        return float(value)
    if letter == "s":
        if b"\0" in os.fsencode(value):
            raise ArgumentError(f"{value!r} holds a null character")
        return os.fsencode(value)
    if letter in "iul":
        value = operator.index(value)
        if _TYPES[letter](value).value != value:
            raise ArgumentError(f"{value} is out of range")
    return value


def query(name: str, *arguments: object) -> Any:
    """The result of htlr_NAME."""
    with _lock:
        return getattr(_library, f"htlr_{name}")(*map(_for_c, PROTOTYPES[name][2:], arguments))


def guarded(function: Callable[..., object], *arguments: object) -> int:
    """Runs Python for the library. Returns 1, which stops it, on an exception or a true result."""
    try:
        return int(bool(_raised or function(*arguments)))
    except BaseException as exception:
        _raised.append(exception)
        return 1


@contextmanager
def _interrupts_guarded() -> Iterator[None]:
    """Ctrl-C would be raised on entry to a callback, before its guard, and be lost."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    python_handler = handler
    signal.signal(signal.SIGINT, lambda *arguments: guarded(python_handler, *arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def call(name: str, *arguments: object, comm: Any = None) -> None:
    """Calls htlr_NAME, and raises its failure or that of its callbacks.

    With `comm`, an argument that C cannot take on one rank is raised on all.
    """
    if comm is not None:
        with together(comm):
            list(map(_for_c, PROTOTYPES[name][2:], arguments))
    with _lock:
        with _interrupts_guarded():
            status = query(name, *arguments)
        if _raised:
            raise _raised.pop()
    if status:
        raise BY_STATUS.get(status, Error)(text("error_message"))


def choose(what: str, word: str, words: Sequence[str]) -> int:
    """The value in C of one of `words`, which are in the order of their enumeration."""
    if word not in words:
        raise ArgumentError(f"{what} is {word!r}, and must be one of: {', '.join(words)}")
    return words.index(word)


def text(name: str, *arguments: object) -> str:
    """The string that htlr_NAME returns, or an empty one for NULL."""
    return str((query(name, *arguments) or b"").decode(errors="replace"))


def texts(name: str, *arguments: object) -> list[str]:
    """Those that it returns for a last argument of 0, 1, ..., up to the first NULL."""
    return list(itertools.takewhile(bool, (text(name, *arguments, index)
                                           for index in itertools.count())))


def version() -> str:
    return text("version")


def fortran_handle(comm: Any) -> int:
    """Of an mpi4py communicator, or for None of this process alone. Starts MPI if nobody has."""
    if comm is not None:
        if not hasattr(comm, "py2f"):
            raise ArgumentError(f"comm is {comm!r}, and must be an mpi4py communicator")
        call("python_check_fork", comm.py2f())
        return int(comm.py2f())
    if query("python_start_mpi"):
        atexit.register(query, "python_end_mpi")
    return int(query("python_comm_self"))


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Local work before a collective call: if it raises on one rank, it raises on all."""
    if comm is None or not comm or comm.size == 1:
        yield
        return
    call("python_check_fork", comm.py2f())
    failure: Exception | None = None
    try:
        yield
    except Exception as exception:
        failure = exception
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=min)
    if first < comm.size:
        message = comm.bcast(str(failure), root=first)
        raise failure or ArgumentError(f"on rank {first}: {message}")
