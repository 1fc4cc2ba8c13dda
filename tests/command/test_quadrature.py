"""--self and --quadrature."""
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

    def test_refusals_name_both_sides(self):
        cases = {"--grid 8 --kernel laplace --self x1": "--self",
                 "--grid 8 --kernel laplace --self 1+2i": "self is complex",
                 "--mesh plate.msh --kernel laplace --self 0": "--self or --mesh"}
        results = together(self.htlr, (f"bench {case}" for case in cases))
        for words, result in zip(cases.values(), results):
            self.assertEqual(result.returncode, 2, result.stderr)
            self.assertIn(words, result.stderr)


if __name__ == "__main__":
    unittest.main()
