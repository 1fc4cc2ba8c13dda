"""Meshes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import as_doubles, component_axes, integers, numbers, scalar_of, unmasked
from ._errors import ArgumentError
from ._library import Handle, call, fortran_handle, query, texts, together


class Mesh(Handle):
    """The cells that this rank holds: `points` is (nodes, dim), and `cells` is (cells, corners).

    The cells are triangles, quadrilaterals, tetrahedra or hexahedra, with nodes counted from 0.
    In 3D, four corners are a tetrahedron, or with `surface` a quadrilateral.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike, *, comm: Any = None,
                 surface: bool = False) -> None:
        handle = fortran_handle(comm)
        with together(comm):
            nodes = np.ascontiguousarray(unmasked("the points", points), np.float64)
            connectivity = integers("the cells' nodes", cells)
            if nodes.ndim != 2 or connectivity.ndim != 2:
                raise ArgumentError(f"points and cells must be tables, but have the shapes "
                                    f"{nodes.shape} and {connectivity.shape}")
            corners = np.full(len(connectivity), connectivity.shape[1], np.intc)
            if surface and nodes.shape[1] != 3:
                raise ArgumentError(f"a surface needs 3 coordinates a point, not {nodes.shape[1]}")
        start: tuple[Any, ...] = ("mesh_create_fint", handle, nodes.shape[1])
        if surface or nodes.shape[1] == connectivity.shape[1] == 3:
            start = ("mesh_create_surface_fint", handle)
        super().__init__("mesh_destroy", *start, len(nodes), nodes, len(corners), corners,
                         connectivity)
        self.comm = comm

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, comm: Any = None) -> Mesh:
        """From a Gmsh file. Each rank gets one run of its cells."""
        mesh = cls.__new__(cls)
        Handle.__init__(mesh, "mesh_destroy", "mesh_read_fint", fortran_handle(comm), path,
                        comm=comm)
        mesh.comm = comm
        return mesh

    @property
    def dim(self) -> int:
        return int(query("mesh_dim", self))

    @property
    def surface(self) -> bool:
        return int(query("mesh_cells_dim", self)) < self.dim

    @property
    def global_size(self) -> int:
        return int(query("mesh_global_size", self))

    @property
    def local_size(self) -> int:
        return int(query("mesh_local_size", self))

    @property
    def first_index(self) -> int:
        """The global index of this rank's first cell. Its others follow."""
        return int(query("mesh_first_index", self))

    def volumes(self) -> NDArray[np.float64]:
        """The area or volume of each of this rank's cells. Local."""
        volumes = np.empty(self.local_size)
        call("mesh_volumes", self, volumes)
        return volumes

    def grid(self, oversample: float = 2) -> tuple[tuple[int, ...], NDArray[np.float64]]:
        """The shape and the box of the grid that covers the mesh, as Operator takes them. Local."""
        shape, ends = np.zeros(self.dim, np.int64), np.zeros((2, self.dim))
        call("mesh_grid", self, oversample, shape, *ends)
        return tuple(shape.tolist()), ends.T

    def warnings(self, oversample: float = 2) -> list[str]:
        """What an operator on this mesh would warn of. Local."""
        return texts("mesh_warning", self, oversample)

    def write_vtu(self, path: str | os.PathLike[str], values: ArrayLike,
                  name: str = "values", *, components: int = 1) -> None:
        """The mesh for ParaView, with a value for each cell, or a last axis of `components`.

        Several vectors add a leading axis.
        """
        with together(self.comm):
            given = numbers("a vector", values)
            shape = (self.local_size, *component_axes(components))
            if shape not in (given.shape, given.shape[1:]):
                raise ArgumentError(f"the array has the shape {given.shape}, but a vector has "
                                    f"{shape}, and several add a leading axis")
        (array,) = as_doubles([given], False, self.comm)
        call("mesh_write_fields", self, path, name, scalar_of(array), components,
             1 if array.shape == shape else len(array), array, comm=self.comm)
