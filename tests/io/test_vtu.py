"""The files of test_vtu_writer.c, as VTK's own reader sees them."""

import unittest

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    return sizes.GetOutput()


def values(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


class Vtu(unittest.TestCase):
    def test_values_belong_to_their_cells(self):
        for dim, size, types in ((2, "Area", {5, 9}), (3, "Volume", {10, 12})):
            grid = read(f"complex-{dim}.vtu")
            cells = range(grid.GetNumberOfCells())
            self.assertEqual({grid.GetCellType(i) for i in cells}, types)
            corners = (vtk_to_numpy(grid.GetCell(i).GetPoints().GetData()) for i in cells)
            means = [points[:, 0].mean() for points in corners]
            expected = np.column_stack([values(grid, size), means])
            np.testing.assert_allclose(values(grid, "u_0"), expected, rtol=1e-12)
            np.testing.assert_allclose(values(grid, "u_1"), 2 * expected, rtol=1e-12)

    def test_a_name_stays_text(self):
        grid = read("real.vtu")
        np.testing.assert_allclose(values(grid, '<"a" & %s>'), values(grid, "Volume"), rtol=1e-12)


if __name__ == "__main__":
    unittest.main()
