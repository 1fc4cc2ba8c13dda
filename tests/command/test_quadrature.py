"""--self, --quadrature and --periodic."""
import unittest

import numpy as np

from support import CommandTest, dense, distance, together


class Quadrature(CommandTest):
    def test_self_is_the_diagonal_of_a_kernel_that_has_no_integral(self):
        u = self.save("u.npy", self.random.standard_normal((12, 9)))
        matrix = dense(lambda x, y: distance(x, y)**-3, u.shape, diagonal=-100 / 3)
        problem = "--grid 12x9 --kernel-expr 1/r^3 --self -100/3 --tol 1e-9"
        self.assertLess(self.report(f"apply {problem} --in u.npy --out f.npy --check 50")["error"],
                        1e-9)
        self.assert_close(self.load("f.npy").ravel(), matrix @ u.ravel(), 1e-9)
        self.report(f"solve {problem} --method dense --rhs u.npy --out v.npy", ranks=2)
        self.assert_close(self.load("v.npy").ravel(), np.linalg.solve(matrix, u.ravel()), 1e-9)

    def test_a_long_box_has_the_potential_of_a_prism(self):
        a, b, c = 0.5, 0.5, 50
        r = np.sqrt(a * a + b * b + c * c)
        exact = sum(x * y * np.arcsinh(z / np.hypot(x, y)) - z * z / 2 * np.arctan(x * y / (z * r))
                    for x, y, z in ((a, b, c), (b, c, a), (c, a, b))) * 2 / np.pi
        result = self.htlr("apply --grid 9x9x9 --box 0:1,0:1,0:100 --kernel laplace --in 1 "
                           "--quadrature cell --out f.npy", ranks=2)
        self.assertNotIn("as long along", result.stderr)
        self.assertAlmostEqual(self.load("f.npy")[4, 4, 4] / exact, 1, delta=1e-6)

    def test_a_periodic_sheet_has_its_madelung_constant(self):
        u = self.save("u.npy", (-1.0) ** np.indices((12, 1, 10)).sum(axis=0))
        report = self.report("apply --grid 12x1x10 --box 0:12,0:1,0:10 --kernel laplace --self 0 "
                             "--periodic 3,1 --tol 1e-10 --in u.npy --out f.npy --check 20", 2)
        self.assertLess(report["error"], 1e-9)
        self.assert_close(self.load("f.npy"), -1.6155426267128247 / (4 * np.pi) * u, 1e-9)

    def test_so_has_a_sheet_of_points(self):
        cells = np.indices((4, 1, 6)).reshape(3, -1).T
        self.save("x.npy", 1.0 * cells)
        u = self.save("u.npy", (-1.0) ** cells.sum(axis=1))
        self.report("apply --points x.npy --box 0:4,0:1,0:6 --periodic 1,3 --kernel laplace "
                    "--in u.npy --out f.npy", 2)
        self.assert_close(self.load("f.npy"), -1.6155426267128247 / (4 * np.pi) * u, 1e-6)

    def test_refusals_name_both_sides(self):
        cases = {"--grid 8 --kernel laplace --self x1": "--self",
                 "--grid 8 --kernel laplace --self 1+2i": "self is complex",
                 "--grid 8 --kernel-expr x1*r --quadrature order4": "order4 needs a translation",
                 "--grid 8 --kernel laplace --quadrature gauss": "midpoint|cell|galerkin",
                 "--grid 8x8 --kernel laplace --periodic 1,3": "axes from 1 to 2",
                 "--mesh plate.msh --oversample 2 --kernel laplace --self 0": "--self or --over"}
        results = together(self.htlr, (f"bench {case}" for case in cases))
        for words, result in zip(cases.values(), results):
            self.assertEqual(result.returncode, 2, result.stderr)
            self.assertIn(words, result.stderr)


if __name__ == "__main__":
    unittest.main()
