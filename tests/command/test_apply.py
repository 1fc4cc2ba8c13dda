"""htlr apply against dense matrices."""
import os
import shutil
import unittest

import numpy as np

from support import CommandTest, centres, dense, distance, laplace_on_square, together

KEYS = {"unknowns", "ranks", "threads", "simd", "construct_seconds", "operator_bytes",
        "workspace_bytes", "apply_seconds"}


class Apply(CommandTest):
    def test_fixed_rank_on_a_file(self):
        u = self.save("u.npy", self.random.normal(size=(40, 40)))
        exact = (laplace_on_square(40) @ u.ravel()).reshape(u.shape)
        problem = "--grid 40x40 --kernel laplace --rank 6 --leaf 8 --admissibility strong"
        runs = [(1, "auto"), (3, "auto"), (2, "per-block")]
        reports = together(lambda run: self.report(
            f"apply {problem} --storage {run[1]} --in u.npy --out f{run[0]}.npy --check 1600",
            run[0]), runs)
        self.assert_close(self.load("f1.npy"), exact, 2e-5)
        error = np.linalg.norm(self.load("f1.npy") - exact) / np.linalg.norm(exact)
        for (ranks, _), report in zip(runs, reports):
            self.assertLessEqual(KEYS, report.keys())
            self.assertEqual((report["unknowns"], report["ranks"]), (1600, ranks))
            self.assertAlmostEqual(report["error"] / error, 1, places=3)
            self.assert_close(self.load(f"f{ranks}.npy"), self.load("f1.npy"), 1e-12)
        self.assertGreater(reports[2]["operator_bytes"], 2 * reports[0]["operator_bytes"])

    def test_every_mode_of_a_complex_operator_without_symmetry(self):
        shape, box = (18, 11), [(-1, 0.5), (2, 3)]
        x, _ = centres(shape, box)
        kernel = dense(lambda x, y: np.exp(-distance(x, y)**2 / (3 + x[..., 0]))
                       + 1j * np.sin(np.pi * (x - y)[..., 1]) * y[..., 0], shape, box)
        left = self.random.normal(size=shape)
        np.savetxt(self.folder / "left.csv", left, delimiter=",")
        matrix = (0.5 - 2j) * np.eye(len(x)) + left.reshape(-1, 1) * kernel * (x @ [1, 1j])
        u = self.save("u.npy", self.random.normal(size=(3, *shape)))
        modes = [("", matrix), ("--transpose", matrix.T), ("--adjoint", matrix.conj().T)]
        reports = together(lambda mode: self.report(
            "apply --grid 18x11 --box -1:0.5,2:3 --tol=1e-10 --diag 0.5-2i --left left.csv "
            "--kernel-expr 'complex(exp(-r^2/(3+x1)), sin(_pi*d2)*y1)' --right 'complex(x1,x2)' "
            f"--in u.npy --out f{mode[0]}.npy --check 20 {mode[0]}", 2), modes)
        for (flag, expected), report in zip(modes, reports):
            self.assert_close(self.load(f"f{flag}.npy"),
                              (u.reshape(3, -1) @ expected.T).reshape(u.shape), 1e-9)
            self.assertLess(report["error"], 1e-9)

    def test_a_real_operator_keeps_the_shape_of_complex_vectors(self):
        shape = (5, 4, 3)
        matrix = dense(lambda x, y: np.exp(-distance(x, y)**2 / 0.5), shape)
        u = self.save("u.npy", self.random.normal(size=(256, 60)) * (1 + 3j))
        self.report("apply --grid 5x4x3 --kernel gaussian:sigma=0.5 --in u.npy --out u.npy", 3)
        self.assert_close(self.load("u.npy"), u @ matrix.T, 1e-5)

    def test_an_expression_of_differences_is_shared_and_safe_under_threads(self):
        kernels = ["--kernel laplace", "--kernel-expr '-log(r)/(2*pi)'",
                   "--kernel-expr '-log((x1-y1)^2+d2^2)/(4*pi)' --threads 3"]
        reports = together(lambda i: self.report(
            f"apply --grid 48x48 --rank 6 --leaf 8 --admissibility strong {kernels[i]} "
            f"--in random --out f{i}.npy"), range(3))
        for i in 1, 2:
            self.assert_close(self.load(f"f{i}.npy"), self.load("f0.npy"), 1e-11)
        self.assertEqual(reports[1]["operator_bytes"], reports[0]["operator_bytes"])
        self.assertGreater(reports[2]["operator_bytes"], 2 * reports[0]["operator_bytes"])
        self.assertEqual(reports[2]["threads"], 3)

    def test_a_guarded_singularity_gets_its_cell_integral(self):
        self.report("apply --grid 20x20 --kernel-expr 'r>0 ? -1e-20*log(r)/(2*pi) : 0' --tol 1e-10 "
                    "--in 1e20 --out f.npy")
        self.assert_close(self.load("f.npy").ravel(), laplace_on_square(20).sum(axis=1), 1e-9)

    def test_expressions_are_evaluated_at_the_cell_centres(self):
        x, _ = centres((9001,), [(1, 3)])
        self.report("apply --grid 9001 --box 1:3 --kernel-expr 0 --diag 'x1>=2 ? -x1^2 : log(x1)' "
                    "--in 'sin(_pi*x1)+asinh(x1)' --out f.txt")
        x = x.ravel()
        expected = np.where(x >= 2, -x**2, np.log(x)) * (np.sin(np.pi * x) + np.arcsinh(x))
        self.assert_close(np.loadtxt(self.folder / "f.txt"), expected, 1e-14)

    def test_random_vectors_are_standard_normal_on_any_number_of_ranks(self):
        runs = [(1, "random:7"), (5, "random:7"), (2, "random")]
        together(lambda run: self.report(
            f"apply --grid 201x99 --kernel-expr 0 --diag 1 --in {run[1]} --vectors 2 "
            f"--out u{run[0]}.npy", run[0]), runs)
        u = self.load("u1.npy")
        self.assertEqual(u.shape, (2, 201, 99))
        np.testing.assert_array_equal(self.load("u5.npy"), u)
        noise = 4 / np.sqrt(u.size)
        for power, mean, deviation in (1, 0, 1), (2, 1, 2**0.5), (4, 3, 96**0.5):
            self.assertAlmostEqual(np.mean(u**power), mean, delta=noise * deviation)
        for other in self.load("u2.npy"), np.roll(u, 1), u[::-1]:
            self.assertAlmostEqual(np.mean(u * other), 0, delta=noise * 2**0.5)

    def test_the_example_plugin(self):
        shape = (6, 5, 4)
        shutil.copy(os.environ["EXAMPLE_PLUGIN"], self.folder / "advection.so")
        self.save("u.npy", np.eye(120))
        self.report("apply --grid 6x5x4 --kernel-plugin advection.so --plugin-args 3 --in u.npy "
                    "--out f.npy", 2)
        found = self.load("f.npy").T
        self.assert_close(found, dense(
            lambda x, y: np.exp(1.5 * ((x - y)[..., 0] - distance(x, y)))
            / (4 * np.pi * distance(x, y)), shape, diagonal=found.diagonal()), 1e-6)

    def test_a_complex_plugin_with_its_own_diagonal(self):
        matrix = dense(lambda x, y: 1 + x[..., 0] + 1j * y[..., 0], (30, 7), diagonal=7)
        self.report(f"apply --grid 30x7 --kernel-plugin '{os.environ['TEST_PLUGIN']}' --in 2 "
                    "--out f.npy", 2)
        self.assert_close(self.load("f.npy"), 2 * matrix.sum(axis=1).reshape(30, 7), 1e-6)

    def test_over_tcp_on_loopback(self):
        u = self.save("u.npy", self.random.normal(size=(40, 40)))
        self.report("apply --grid 40x40 --kernel laplace --in u.npy --out f.npy", 3,
                    environment={"OMPI_MCA_btl": "tcp,self", "OMPI_MCA_btl_tcp_if_include": "lo"})
        self.assert_close(self.load("f.npy").ravel(), laplace_on_square(40) @ u.ravel(), 3e-6)

    def test_runs_without_mpirun_do_not_disturb_each_other(self):
        scratch = self.folder / "scratch"
        scratch.mkdir()
        results = together(lambda i: self.htlr(
            f"apply --grid 8 --kernel gaussian --in 1 --out f{i}.npy --quiet",
            environment={"TMPDIR": str(scratch)}), range(12))
        self.assertEqual({(result.returncode, result.stderr) for result in results}, {(0, "")})
        self.assertEqual(list(scratch.iterdir()), [])

    def test_more_ranks_than_cells(self):
        self.report("apply --grid 1x1 --kernel laplace --in 3 --out f.npy --check 5", 4)
        self.assert_close(self.load("f.npy"), 3 * laplace_on_square(1), 1e-12)


if __name__ == "__main__":
    unittest.main()
