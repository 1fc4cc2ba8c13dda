"""Quasi-uniform meshes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import integers, unmasked
from ._errors import ArgumentError
from ._library import Handle, fortran_handle, together


class Mesh(Handle):
    """The cells that this rank holds: `points` is (nodes, dim), and `cells` is (cells, corners).

    The cells are triangles, quadrilaterals, tetrahedra or hexahedra, with nodes counted from 0.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike, *, comm: Any = None) -> None:
        handle = fortran_handle(comm)
        with together(comm):
            nodes = np.ascontiguousarray(unmasked("the points", points), np.float64)
            connectivity = integers("the cells' nodes", cells)
            if nodes.ndim != 2 or connectivity.ndim != 2:
                raise ArgumentError(f"points and cells must be tables, but have the shapes "
                                    f"{nodes.shape} and {connectivity.shape}")
            corners = np.full(len(connectivity), connectivity.shape[1], np.intc)
        super().__init__("mesh", "mesh_create_fint", handle, nodes.shape[1], len(nodes), nodes,
                         len(corners), corners, connectivity)
        self.comm = comm

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, comm: Any = None) -> Mesh:
        """From a Gmsh file. Each rank gets one run of its cells."""
        mesh = cls.__new__(cls)
        Handle.__init__(mesh, "mesh", "mesh_read_fint", fortran_handle(comm), path)
        mesh.comm = comm
        return mesh
