"""--mesh, on a Gmsh file written here, against the direct sum over its triangles."""
import unittest

import numpy as np

from support import CommandTest, distance, together

PROBLEM = "--mesh square.msh --kernel gaussian:sigma=0.5 --tol 1e-8 --oversample 3"


class Mesh(CommandTest):
    def write_mesh(self, ticks):
        """Two triangles to a square, shuffled. Returns their centroids and areas."""
        side = len(ticks)
        nodes = np.array([(x, y) for x in ticks for y in ticks])
        first = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1)
        cells = self.random.permutation(
            np.vstack([first + [0, side, side + 1], first + [0, 1, side + 1]]))
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes),
                 *(f"{i + 1} {x:.17g} {y:.17g} 0" for i, (x, y) in enumerate(nodes)),
                 "$EndNodes", "$Elements", len(cells),
                 *(f"{i + 1} 2 2 0 1 {a} {b} {c}" for i, (a, b, c) in enumerate(cells + 1)),
                 "$EndElements\n"]
        (self.folder / "square.msh").write_text("\n".join(map(str, lines)))
        corners = nodes[cells]
        return corners.mean(axis=1), abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2

    def test_apply_and_solve_keep_the_order_of_the_file(self):
        x, areas = self.write_mesh(np.linspace(2, 3, 21))
        matrix = np.diag(x[:, 0] / 4) + np.exp(-2 * distance(x[:, None], x[None, :])**2) * areas
        u = np.sin(3 * x[:, 0]) + x[:, 1]
        np.savetxt(self.folder / "u.txt", u)
        reports = together(lambda run: self.report(f"{run[0]} {PROBLEM} --diag x1/4", run[1]), [
            ("apply --in u.txt --out f.npy --check 800", 3),
            ("apply --in 'sin(3*x1)+x2' --out g.csv", 1),
            ("solve --rhs u.txt --out v.npy", 2),
            ("apply --in u.txt --out f.vtu", 2),
            ("plan --ranks 3", 1)])
        self.assertEqual((reports[0]["grid"], reports[4]["grid"]), ("60x60", "60x60"))
        self.assertEqual(reports[0]["unknowns"], 800)
        self.assertLess(reports[0]["error"], 1e-3)
        self.assert_close(self.load("f.npy"), matrix @ u, 1e-3)
        self.assert_close(np.loadtxt(self.folder / "g.csv"), self.load("f.npy"), 1e-12)
        self.assert_close(self.load("v.npy"), np.linalg.solve(matrix, u), 2e-3)
        self.assertIn(b'NumberOfCells="800"', (self.folder / "f.vtu").read_bytes())

    def test_without_oversample_the_tolerance_holds_on_a_graded_mesh(self):
        x, areas = self.write_mesh(np.linspace(0, 1, 21)**4)
        u = self.save("u.npy", self.random.standard_normal((800, 2)))
        y = self.save("y.npy", x[:9] + 1)
        problem = "apply --mesh square.msh --kernel-expr '[exp(-r), d1]' --tol 1e-9 --in u.npy"
        square = ("apply --mesh square.msh --kernel-expr '[exp(-r), 0; 0, d1]' --self 3 --tol 1e-9 "
                  "--in u.npy")
        reports = together(lambda run: self.report(*run), [
            (f"{square} --out f.npy", 3), (f"{square} --out f.vtu", 1),
            (f"{problem} --targets y.npy --out g.npy", 1),
            ("apply --mesh square.msh --kernel gaussian --rank 3 --leaf 8 --admissibility weak "
             "--in 1 --out h.npy", 1)])
        self.assertEqual([report["grid"] for report in reports[::3]], ["none", "40x40"])

        def blocks(at):
            return np.stack([np.exp(-distance(at[:, None], x)), at[:, :1] - x[:, 0]]) * areas

        own = np.einsum("cij,jc->ic", blocks(x) * (1 - np.eye(800)), u) + 3 * u
        self.assert_close(self.load("f.npy"), own, 1e-9)
        self.assert_close(self.load("g.npy"), np.einsum("cij,jc->i", blocks(y), u), 1e-8)
        appended = (self.folder / "f.vtu").read_bytes().split(b"\n</AppendedData>")[0]
        self.assert_close(np.frombuffer(appended[-800 * 24:]).reshape(800, 3)[:, :2], own, 1e-9)

    def test_galerkin_on_a_tilted_square(self):
        _, areas = self.write_mesh(np.linspace(0, 1, 5))
        head, rest = (self.folder / "square.msh").read_text().split("$EndNodes")
        lines = head.splitlines()
        for i, (tag, x, y, _) in enumerate(map(str.split, lines[5:]), 5):
            lines[i] = f"{tag} {x} {0.6 * float(y)} {0.8 * float(y)}"
        (self.folder / "square.msh").write_text("\n".join(lines) + "\n$EndNodes" + rest)
        problem = "--mesh square.msh --kernel laplace --quadrature galerkin"
        self.report(f"apply {problem} --in 1 --out f.npy", 2)
        mean = 4 * np.arcsinh(1) - 4 * (np.sqrt(2) - 1) / 3  # of 1 / r in the unit square
        self.assertAlmostEqual(4 * np.pi * areas @ self.load("f.npy") / mean, 1, delta=1e-4)
        self.report(f"solve {problem} --method dense --rhs f.npy --out u.npy", 3)
        self.assert_close(self.load("u.npy"), np.ones(32), 1e-5)

    def test_warnings_and_refusals_are_printed_once(self):
        self.write_mesh(np.linspace(0, 1, 21)**4)
        (self.folder / "cut.msh").write_bytes((self.folder / "square.msh").read_bytes()[:-99])
        self.save("short.npy", np.ones(799))
        cases = [("", 0, "graded"), ("--mesh cut.msh", 2, "cut.msh"), ("--out f.vti", 2, ".vtu"),
                 ("--in short.npy", 2, "(800,)")]
        results = together(
            lambda case: self.htlr(f"apply {PROBLEM} --in 1 --out f.npy {case[0]}", 2), cases)
        for (_, status, word), result in zip(cases, results):
            self.assertEqual((result.returncode, result.stderr.count(word)), (status, 1),
                             result.stderr)


if __name__ == "__main__":
    unittest.main()
