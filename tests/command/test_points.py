"""--points, --weights and --targets, against dense matrices."""
import unittest

import numpy as np

from support import CommandTest, distance, together

try:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader
except ImportError:
    vtk_to_numpy = None

N, M = 700, 230


def pairs(kernel, y, x):
    """What is not finite, where two points coincide, counts as 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(kernel(distance(y[:, None], x[None])), posinf=0, neginf=0)


class Points(CommandTest):
    def setUp(self):
        super().setUp()
        self.x, self.y = self.random.random((N, 2))**3, self.random.random((M, 2))
        self.x[5] = self.y[9] = self.x[600]
        self.save("x.npy", np.asfortranarray(self.x))
        np.savetxt(self.folder / "y.csv", self.y, delimiter=",", header="x,y", comments="")
        self.w = self.save("w.npy", 1 + self.random.random(N))

    def reports(self, *runs):
        return together(lambda run: self.report(f"{run[0]} --tol 1e-10", run[1]), runs)

    def test_a_rectangle_and_its_adjoint(self):
        x, y = self.x, self.y
        b, u = self.save("b.npy", self.random.random(M)), self.save("u.npy", x.T)
        matrix = b[:, None] * pairs(lambda r: np.exp(2j * r) / r, y, x) * self.w * (1 + x[:, 1])
        problem = ("--points x.npy --weights w.npy --targets y.csv --kernel-expr 'exp(2i*r)/r' "
                   "--right 1+x2")
        forward, adjoint, _, _, bench = self.reports(
            (f"apply {problem} --left b.npy --in u.npy --out f.npy --check {M} --view", 3),
            (f"apply {problem} --left x1 --adjoint --in 'x2^2' --out g.txt --check 50", 3),
            (f"apply {problem} --transpose --in random --vectors 2 --out one.npy", 1),
            (f"apply {problem} --transpose --in random --vectors 2 --out three.npy", 3),
            ("bench --points y.csv --kernel laplace --repeat 1", 1))
        self.assert_close(self.load("f.npy"), u @ matrix.T, 1e-9)
        self.assert_close(np.loadtxt(self.folder / "g.txt", complex),
                          (y[:, 1]**2 * y[:, 0] / b) @ matrix.conj(), 1e-9)
        self.assert_close(self.load("three.npy"), self.load("one.npy"), 1e-9)
        self.assertEqual(self.load("one.npy").shape, (2, N))
        self.assertLess(max(forward["error"], adjoint["error"]), 1e-9)
        self.assertEqual((forward["unknowns"], forward["targets"]), (N, M))
        self.assertEqual(forward["near_blocks"], forward["view"][-1]["backend"])
        self.assertEqual(bench["near_blocks"], "evaluated")
        keys = {*forward, *bench, *forward["view"][0]}
        self.assertFalse(keys & {"grid", "leaf_cells", "cluster"})

    def test_coincident_points_self_and_a_solve(self):
        """The clusters are so far apart that no sample of their box resolves the kernel."""
        x = self.save("far.npy", self.x + 1e6 * (np.arange(N) % 5 == 1)[:, None])
        line = self.x[:, 0]
        np.savetxt(self.folder / "line.txt", line)
        self.save("two.npy", self.y[:2])
        self.reports(
            ("apply --points far.npy --weights 0.5 --kernel-expr 'exp(-50*r)' --in w.npy "
             "--out f.npy", 3),
            ("solve --points line.txt --weights 1+x1 --kernel-expr 'log(r)' --self 3000 --diag x1 "
             "--rhs w.npy --rtol 1e-11 --out u.csv", 3),
            ("apply --points two.npy --kernel-expr 1/r --in x1 --out two.txt", 3))
        self.assert_close(self.load("f.npy"), pairs(lambda r: np.exp(-50 * r), x, x) @ self.w / 2,
                          1e-9)
        matrix = pairs(np.log, line[:, None], line[:, None]) * (1 + line) + np.diag(3000 + line)
        self.assert_close(np.loadtxt(self.folder / "u.csv"), np.linalg.solve(matrix, self.w), 1e-8)
        self.assert_close(np.loadtxt(self.folder / "two.txt"),
                          self.y[1::-1, 0] / distance(*self.y[:2]), 1e-12)

    @unittest.skipUnless(vtk_to_numpy, "it needs VTK")
    def test_vtk_shows_fields_at_their_points(self):
        problem = "apply --points x.npy --targets y.csv --kernel-expr '[d1; 1i*d2]'"
        v = self.save("v.npy", self.random.random((2, M, 2)))
        self.reports((f"{problem} --in w.npy --out f.vtu", 3),
                     (f"{problem} --transpose --in v.npy --out g.vtu", 1))
        blocks = (self.y[:, None] - self.x[None]) * [1, 1j]
        field = np.pad(np.einsum("ijc,j->ic", blocks, self.w), ((0, 0), (0, 1)))
        back = np.einsum("ijc,vic->vj", blocks, v).copy().view(float).reshape(2, N, 2)
        for name, points, arrays in (
                ("f.vtu", self.y, {"values_real": field.real, "values_imaginary": field.imag}),
                ("g.vtu", self.x, {"values_0": back[0], "values_1": back[1]})):
            reader = vtkXMLUnstructuredGridReader()
            reader.SetFileName(str(self.folder / name))
            reader.Update()
            grid = reader.GetOutput()
            self.assert_close(vtk_to_numpy(grid.GetPoints().GetData()),
                              np.pad(points, ((0, 0), (0, 1))), 0)
            self.assertEqual([(grid.GetCellType(i), grid.GetCell(i).GetPointId(0))
                              for i in range(grid.GetNumberOfCells())],
                             [(1, i) for i in range(len(points))])
            for key, expected in arrays.items():
                self.assert_close(vtk_to_numpy(grid.GetPointData().GetArray(key)), expected, 1e-9)

    def test_refusals_name_their_cause(self):
        hole = self.x.copy()
        hole[650, 1] = np.inf
        self.save("hole.npy", hole)
        self.save("short.npy", self.w[1:])
        cases = [("--points hole.npy", "infinity at index (650, 1)", 3),
                 ("--weights short.npy", "(699,), but a vector here has shape (700,)", 1),
                 ("--targets y.csv --in w.npy --transpose", "(230,)", 1),
                 ("--targets w.npy", "points here have shape (count, 2)", 1),
                 ("--weights 1i", "real", 1), ("--box 0:1,0:1", "only where it repeats", 1),
                 ("--rank 4", "--rank or --points", 1), ("--out f.vti", ".vtu", 1),
                 ("--quadrature cell", "--quadrature or --points", 1),
                 ("--targets y.csv --diag 1", "--diag or --targets", 1)]
        runs = [(f"apply --points x.npy --kernel laplace --in 1 --out f.npy {words}", ranks)
                for words, _, ranks in cases]
        runs += [("plan --points x.npy --ranks 2", 1),
                 ("solve --points x.npy --kernel laplace --rhs 1 --out u.npy "
                  "--precond multilevel", 1)]
        causes = [case[1] for case in cases] + ["plan does not take --points", "is for --grid"]
        for cause, result in zip(causes, together(lambda run: self.htlr(*run), runs)):
            self.assertEqual((result.returncode, result.stderr.count(cause)), (2, 1), result.stderr)


if __name__ == "__main__":
    unittest.main()
