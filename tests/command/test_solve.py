"""htlr solve against NumPy's dense solve, and what it keeps when it cannot finish."""
import os
import signal
import time
import unittest
from pathlib import Path

import numpy as np

from support import CommandTest, centres, dense, distance, laplace_on_square, together

LAPLACE = "solve --grid 24x24 --kernel laplace --tol 1e-12"
# GMRES that restarts at each step removes the constant at once, however slow the machine. It then
# makes slow progress on the noise, and never reaches this residual.
ENDLESS = ("solve --grid 128x128 --kernel laplace --tol 1e-3 --rhs 1+sin(99999*x1*x2) "
           "--precond none --restart 1 --rtol 1e-300 --threads 1 --out u.npy")


def rank_processes(process, ranks):
    """The processes of a run that this test started."""
    if ranks == 1:
        return [process.pid]
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(word) for children in lists for word in children.read_text().split()]


class Solve(CommandTest):
    def test_every_method_on_several_right_hand_sides(self):
        f = self.save("f.npy", self.random.normal(size=(2, 24, 24)))
        exact = np.linalg.solve(laplace_on_square(24), f.reshape(2, -1).T).T.reshape(f.shape)
        runs = [("gmres", "auto", 3), ("gmres", "none", 1), ("cg", "auto", 2), ("dense", "auto", 3)]
        reports = together(lambda run: self.report(
            f"{LAPLACE} --rhs f.npy --method {run[0]} --precond {run[1]} --rtol 1e-10 --check 50 "
            f"--out {run[0]}-{run[1]}.npy", run[2]), runs)
        for (method, preconditioner, _), report in zip(runs, reports):
            self.assert_close(self.load(f"{method}-{preconditioner}.npy"), exact, 1e-7)
            self.assertIs(report["converged"], True)
            self.assertLessEqual(report["residual"], 1e-10)
            self.assertLess(report["error"], 1e-8)
            self.assertGreater(report["solve_seconds"], 0)
        self.assertLess(2 * reports[0]["iterations"], reports[1]["iterations"])

    def test_a_complex_problem_from_expressions(self):
        x, _ = centres((15, 10))
        matrix = np.eye(150) + dense(lambda x, y: np.exp(-distance(x, y)**2 / 4),
                                     (15, 10)) * 3j * x[:, 1]
        self.report("solve --grid 15x10 --kernel gaussian --tol 1e-10 --diag 1 --out u.csv "
                    "--right 'complex(0, 3*x2)' --rhs 'complex(cos(5*x1), sin(5*x1))'", 2)
        self.assert_close(np.loadtxt(self.folder / "u.csv", dtype=complex, delimiter=","),
                          np.linalg.solve(matrix, np.exp(5j * x[:, 0])).reshape(15, 10), 1e-7)

    def test_an_unfinished_solve_keeps_its_iterate_and_resumes(self):
        problem = f"{LAPLACE} --rhs 1 --precond none --out u.npy"
        result = self.htlr(f"{problem} --max-iter 5 --quiet", 2)
        self.assertEqual((result.returncode, result.stdout), (3, ""))
        self.assertEqual(result.stderr.count("NOT CONVERGED"), 1)
        first = np.linalg.norm(laplace_on_square(24) @ self.load("u.npy").ravel() - 1) / 24
        report = self.report(f"{problem} --max-iter 5 --guess u.npy", status=3)
        second = np.linalg.norm(laplace_on_square(24) @ self.load("u.npy").ravel() - 1) / 24
        self.assertEqual((report["converged"], report["iterations"]), (False, 5))
        self.assertAlmostEqual(report["residual"] / second, 1, places=5)
        self.assertLess(second, first / 2)

    def test_a_solve_that_cannot_start_reports_that_and_writes_nothing(self):
        report = self.report(f"{LAPLACE} --left 1+x1 --method cg --rhs 1 --out u.npy", status=3)
        self.assertEqual((report["converged"], report["residual"]), (False, None))
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_check_shows_a_tolerance_that_is_too_loose(self):
        result = self.htlr("solve --grid 48x48 --kernel laplace --tol 1e-3 --rhs random "
                           "--out u.npy --check 50")
        self.assertEqual(result.returncode, 0, result.stderr)
        self.assertIn("smaller --tol", result.stderr)

    def signalled(self, number, ranks):
        """Signals one rank, once the log shows that the iteration is under way."""
        process = self.start(f"{ENDLESS} --max-iter 2000000000 --json", ranks)
        self.addCleanup(process.terminate)
        for line in process.stderr:
            if "iteration" in line:
                self.assertRegex(line, r"^htlr: \[ *\d+ s\] iteration \d+: residual \S+\n$")
                break
        os.kill(rank_processes(process, ranks)[-1], number)
        return self.finish(process)

    def test_a_signal_saves_the_iterate(self):
        for number, ranks in (signal.SIGTERM, 1), (signal.SIGUSR1, 2):
            result = self.signalled(number, ranks)
            self.assertEqual(result.returncode, 1, result.stderr)
            self.assertIn('"converged": false', result.stdout)
            residual = float(result.stderr.split("at a residual of ")[1].split()[0])
            resumed = self.report(f"{ENDLESS} --max-iter 1 --guess u.npy", status=3)
            self.assertLess(resumed["residual"], 1.01 * residual)
            self.assertLess(residual, 0.9)
            (self.folder / "u.npy").unlink()

    def test_a_rank_killed_while_writing_ends_the_job_and_leaves_the_old_file(self):
        (self.folder / "u.txt").write_text("old")
        process = self.start("apply --grid 1500x1500 --kernel gaussian --tol 1e-2 --in random "
                             "--threads 1 --out u.txt", 2)
        self.addCleanup(process.terminate)
        # The temporary file that tries the output comes and goes; the real one stays a while.
        seen = 0
        while seen < 3 and process.poll() is None:
            seen = seen + 1 if list(self.folder.glob(".htlr-*")) else 0
            time.sleep(0.01)
        os.kill(rank_processes(process, 2)[-1], signal.SIGKILL)
        self.assertNotEqual(self.finish(process).returncode, 0)
        self.assertEqual((self.folder / "u.txt").read_text(), "old")


if __name__ == "__main__":
    unittest.main()
