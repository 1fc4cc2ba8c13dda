"""Bad input: one message that names the cause, the right status, and the old output left whole."""
import os
import resource
import shlex
import unittest

import numpy as np

from support import HTLR, CommandTest, together

GRID = "apply --out old.npy --kernel laplace --in random --grid"
GOOD = GRID + " 12x8"
FORMULA = "apply --out old.npy --in random --grid 12x8 --kernel-expr"
PLUGIN = "apply --out old.npy --in random --grid 40x40 --kernel-plugin"
TEST_PLUGIN = f"{PLUGIN} '{os.environ['TEST_PLUGIN']}' --plugin-args"
FIXED = GOOD + " --leaf 4 --admissibility"

# What the command finds by itself, before the ranks have anything to tell each other.
WORDS = [
    ("", "no command"),
    ("aply", "'aply'", "apply, solve"),
    ("apply --grid 8 --kernel laplace --in 1", "--out"),
    ("bench --grid 8", "--kernel"),
    ("plan --grid 8 --kernel laplace", "--ranks"),
    (GOOD + " --toll 1e-3", "--toll", "--tol?"),
    (GOOD + " --rhs 1", "does not take --rhs"),
    (GOOD + " --check", "--check needs a value"),
    (GOOD + " --check 1.5", "whole number", "'1.5'"),
    (GOOD + " --tol 1e-13", "--tol", "1e-12"),
    (GOOD + " --tol nan", "--tol", "'nan'"),
    (GOOD + " --transpose --adjoint", "not both"),
    (GOOD + " --rank 4", "--rank needs --leaf"),
    (FIXED + " medium --rank 4", "weak|strong"),
    (FIXED + " weak --rank 4 --eta 2", "--eta", "strong"),
    (GOOD + " --box 0:1", "--box", "2 axes"),
    (GOOD + " --box 1:0,0:1", "--box"),
    (GOOD + " --in random:-1", "seed"),
    (GOOD + " --in 1 --vectors 2", "--vectors"),
    (GOOD + " --diag inf", "--diag", "finite"),
    (GOOD + " --diag 0,5", "--diag", "comma"),
    (GOOD + " --left x3", "--left", '"x3"', "x1 x2"),
    (GOOD + " --kernel gaussian:width=2", "width", "sigma"),
    (GOOD + " --out f.mat", "--out", ".npy"),
    (GOOD + " --out f.vtu", ".vti"),
    (GRID + " 8x8x8x8", "--grid"),
    (GRID + " 0x8", "--grid"),
    (GRID + " 99999999999999999999", "overflows"),
    (GOOD + " --kernel 'exp(-r)'", "--kernel-expr"),
    (FORMULA + " 'max(i*r,1)'", "'max' takes only real"),
    (FORMULA + " 'r=1'", "'=='"),
    (GOOD + " --kernel helmholtz:k=20-3i", "--kernel", "negative imaginary"),
    (FORMULA + " 'x1+2*y1' --symmetric", "symmetric"),
    (f"{PLUGIN} '{os.environ['LIBRARY']}'", "htlr_plugin_kernel"),
    (TEST_PLUGIN + " invariant", "invariant"),
]

ON_ANY_RANKS = [
    (FIXED + " weak --rank 100000", "rank"),
    (GRID + " 4000000000x4000000000x4000000000", "--grid"),
    (GRID + " 30000x30000x30000", "memory", "GB"),
    (GOOD + " --kernel coulomb", "coulomb", "laplace", "matern"),
    (FORMULA + " 'exp(-r'", "exp(-r", "parenthesis"),
    (FORMULA + " 'sqrt(0.9-x1)'", "kernel", "finite"),
    (GOOD + " --in missing.npy", "missing.npy", "No such file"),
    (GOOD + " --in transposed.npy", "transposed.npy", "(8, 12)", "(12, 8)"),
    (GOOD + " --in short.npy", "short.npy", "truncated"),
    (GOOD + " --in nan.npy", "nan.npy", "NaN", "(11, 7)"),
    (GOOD + " --right hole.csv", "--right", "hole.csv", "line 2, column 2", "empty"),
    (GOOD + " --diag two.npy", "two.npy", "2 vectors"),
    (GOOD + " --in 'log(0.9-x1)'", "--in", "NaN", "x1 = 0.958333"),
    (GOOD + " --out nowhere/f.npy", "nowhere/f.npy", "folder"),
    (PLUGIN + " missing.so", "missing.so"),
]

ON_ONE_OF_SEVERAL_RANKS = [
    (TEST_PLUGIN + " nan", "kernel", "finite"),
    (TEST_PLUGIN + " fail", "kernel"),
    (TEST_PLUGIN + " refuse", "no licence"),
    (f"{GOOD} : -n 1 {shlex.quote(HTLR)} {GOOD} --tol 1e-3", "different options"),
]


class Refusals(CommandTest):
    def setUp(self):
        super().setUp()
        self.save("transposed.npy", np.ones((8, 12)))
        self.save("two.npy", np.ones((2, 12, 8)))
        self.save("nan.npy", np.append(np.ones(95), np.nan).reshape(12, 8))
        (self.folder / "short.npy").write_bytes((self.folder / "nan.npy").read_bytes()[:-8])
        (self.folder / "hole.csv").write_text("1,2,3\n4,,6\n")
        (self.folder / "old.npy").write_text("old")
        self.files = set(self.folder.iterdir())

    def assert_failed(self, result, status, words):
        self.assertEqual((result.returncode, result.stdout), (status, ""), result.stderr)
        lines = [line for line in result.stderr.splitlines() if "warning:" not in line
                 and not line.startswith("htlr: [")]
        self.assertEqual(len(lines), 1, result.stderr)
        for word in words:
            self.assertIn(word, lines[0])
        self.assertEqual((self.folder / "old.npy").read_text(), "old")
        self.assertEqual(set(self.folder.iterdir()), self.files)

    def assert_refused(self, cases, ranks):
        results = together(lambda case: self.htlr(case[0], ranks), cases)
        for (command, *words), result in zip(cases, results):
            with self.subTest(command):
                self.assert_failed(result, 2, words)

    def test_on_one_rank(self):
        self.assert_refused(WORDS + ON_ANY_RANKS, 1)

    def test_on_three_ranks(self):
        self.assert_refused(WORDS[5:6] + ON_ANY_RANKS + ON_ONE_OF_SEVERAL_RANKS, 3)

    def test_an_unknown_instruction_set(self):
        self.assert_failed(self.htlr(GOOD, environment={"HTLR_SIMD": "mmx"}), 2, ["HTLR_SIMD"])

    def test_a_result_that_overflows(self):
        self.assert_failed(self.htlr(GOOD + " --in 1e300 --diag 1e300 --json"), 1, ["overflows"])

    def test_a_disk_that_fills(self):
        result = self.htlr(
            GRID + " 1100x1000 --kernel gaussian --tol 1e-2",
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8 << 20, 8 << 20)))
        self.assert_failed(result, 1, ["cannot write old.npy"])


if __name__ == "__main__":
    unittest.main()
