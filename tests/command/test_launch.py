"""The command among launchers and signals, and what it warns of."""
import os
import re
import signal
import time
import unittest
from pathlib import Path

import numpy as np

from support import CommandTest, laplace_on_square, together

SMALL = "--grid 8x8 --kernel laplace --tol 1e-10 --threads 1"
ENDLESS = ("solve --grid 64x64 --kernel laplace --rhs random --precond none --restart 1 "
           "--rtol 1e-15 --max-iter 2000000000 --threads 1")


def catches_sigusr1(process):
    caught = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())[1]
    return int(caught, 16) >> (signal.SIGUSR1 - 1) & 1


class Launch(CommandTest):
    def wait_for(self, process, condition):
        self.addCleanup(process.kill)
        while process.poll() is None and not condition():
            time.sleep(0.002)

    def test_sigusr1_ends_no_subcommand(self):
        def pester(words):
            process = self.start(words)
            self.wait_for(process, lambda: catches_sigusr1(process))
            sent = 0
            while process.poll() is None:
                process.send_signal(signal.SIGUSR1)
                sent += 1
                time.sleep(0.005)
            return sent, self.finish(process)

        runs = together(pester, [f"apply {SMALL} --in 1 --out f.npy", f"bench {SMALL}", "info",
                                 f"plan {SMALL} --ranks 2", f"{ENDLESS} --out u.npy"])
        self.assertEqual([result.returncode for _, result in runs], [0, 0, 0, 0, 1], runs)
        self.assertTrue(all(sent for sent, _ in runs))
        self.assertIn("stopped by a signal", runs[-1][1].stderr)
        self.assert_close(self.load("f.npy").ravel(), laplace_on_square(8).sum(axis=1), 1e-9)

    def test_tasks_that_are_each_alone_do_not_share_an_output(self):
        step = {"SLURM_STEP_NUM_TASKS": "4"}
        first = self.start(f"{ENDLESS} --out u.npy", environment=step)
        self.wait_for(first, (self.folder / "u.npy.htlr-lock").exists)
        cases = [("u.npy", step, 1, 2, True), ("./u.npy", {"PMI_SIZE": "4"}, 1, 2, True),
                 ("own.npy", step, 1, 0, True), ("joined.npy", step, 2, 0, False),
                 ("batch.npy", {"SLURM_NTASKS": "4"}, 1, 0, False),
                 ("inner.npy", {**step, "PMI_SIZE": "1"}, 1, 0, False)]
        results = together(lambda case: self.htlr(f"apply {SMALL} --in 1 --out {case[0]}", case[2],
                                                  environment=case[1]), cases)
        for (name, _, _, status, told), result in zip(cases, results):
            self.assertEqual((result.returncode, "started 4 tasks" in result.stderr),
                             (status, told), name + result.stderr)
        first.send_signal(signal.SIGUSR1)
        self.assertIn("started 4 tasks", self.finish(first).stderr)
        self.assertEqual(sorted(os.listdir(self.folder)),
                         ["batch.npy", "inner.npy", "joined.npy", "own.npy", "u.npy"])

    def test_long_cells_and_crowded_threads_are_told_once(self):
        result = self.htlr("apply --grid 9x9 --box 0:1,0:100 --kernel yukawa:kappa=1 --in 1 "
                           f"--out f.npy --threads {os.cpu_count() + 1}", 2)
        self.assertEqual((result.returncode, result.stderr.count("100 times as long"),
                          result.stderr.count("overlap")), (0, 1, 1), result.stderr)

    def test_no_compare_changes_no_result(self):
        u = self.save("u.npy", self.random.standard_normal(24 * 24))
        self.report(f"apply {SMALL} --grid 24x24 --in u.npy --out f.npy --no-compare", 3)
        self.assert_close(self.load("f.npy"), laplace_on_square(24) @ u, 1e-9)

    def test_a_cut_off_on_a_spacing(self):
        near = abs(np.subtract.outer(np.arange(100), np.arange(100))) <= 3
        expected = np.linalg.solve(0.1 * np.eye(100) + near / 100, np.ones(100))
        for method in "dense", "gmres":
            report = self.report("solve --grid 100 --kernel-expr 'r<=0.03?1:0' --diag 0.1 --rhs 1 "
                                 f"--method {method} --out u.npy --check 100")
            self.assert_close(self.load("u.npy"), expected, 1e-6)
            self.assertLess(report["error"], 1e-6)


if __name__ == "__main__":
    unittest.main()
