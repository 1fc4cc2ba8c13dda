"""Volume integral operators as hierarchical Tucker low-rank matrices.

    A = htlr.Operator((256, 256), "laplace", tol=1e-8)
    f = A @ u
    u = htlr.solve(A, f)
"""

from ._errors import (AccuracyError, ArgumentError, ConvergenceError, Error, InputError,
                      KernelError, OperatorWarning, OutOfMemoryError, OutputError)
from ._files import check_writable, read_points
from ._kernel import Kernel
from ._library import version as _version
from ._machine import Machine, machine
from ._mesh import Mesh
from ._operator import Operator
from ._plan import Plan, plan
from ._points import Points
from ._solver import Solver, solve
from ._view import Level

__version__ = _version()
__all__ = ["AccuracyError", "ArgumentError", "ConvergenceError", "Error", "InputError", "Kernel",
           "KernelError", "Level", "Machine", "Mesh", "Operator", "OperatorWarning",
           "OutOfMemoryError", "OutputError", "Plan", "Points", "Solver", "check_writable",
           "machine", "plan", "read_points", "solve"]
