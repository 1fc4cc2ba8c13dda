"""The command computes what an expression says, as NumPy does, or refuses it."""
import os
import subprocess
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Sequence

import numpy as np

HTLR, MPIEXEC = os.environ["HTLR"], os.environ["MPIEXEC"]

# The centres on the unit interval are exact, and the same on every machine.
CELLS = 8
X = (np.arange(CELLS) + 0.5) / CELLS
IDENTITY = ("--kernel-expr", "0", "--diag", "1")

LOGIC: list[tuple[str, Any]] = [
    ("0.3<x1<0.7", [0, 0, 1, 1, 1, 1, 0, 0]),
    ("0.6875 > x1 >= 0.3125", [0, 0, 1, 1, 1, 0, 0, 0]),
    ("0.1<x1<=2*x1-0.3<1", [0, 0, 1, 1, 1, 0, 0, 0]),
    ("x1<0.1||0.3<x1<0.7&&x1!=0.4375", [1, 0, 1, 0, 1, 1, 0, 0]),
    ("0.3<x1<0.7?2:0.1<x1<0.9?3:4", [4, 3, 2, 2, 2, 2, 3, 4]),
    ("0.5<max(0.3<x1<0.7,x1>0.9)+(0<x1<0.1)<2", [1, 0, 1, 1, 1, 1, 0, 1]),
    ("(0.3<x1)<0.7", [1, 1, 0, 0, 0, 0, 0, 0]),
    ("(x1<0.3)==(x1<0.7)", [1, 1, 0, 0, 0, 0, 1, 1]),
    ("0.5&&1", 1), ("0||-0.5", 1), ("x1&&0.5", 1), ("0.5&&0", 0), ("2^32&&1", 1),
    ("1||0&&0", 1), ("0&&0||1", 1), ("2>1&&3", 1), ("1&&-x1", 1), ("0.5?2:3", 2),
    ("1?2:3+4", 2), ("1+(0?2:3)*2", 7), ("x1>0.5?log(x1-0.5)<0:7", np.where(X > 0.5, 1, 7)),
]

ARITHMETIC: list[tuple[str, Any]] = [
    ("-2^2", -4), ("-x1^2", -X * X), ("2^3^2", 512), ("2^-1*4", 2), ("2^-2^2", 1 / 16),
    ("1/2", 0.5), ("8/4/2", 1), ("1--x1", 1 + X), ("010+1.e1+.5", 20.5),
    ("(x1-0.4375)/0.07", (X - 0.4375) / 0.07), ("(x1+0.1-0.5375)*1e20", (X + 0.1 - 0.5375) * 1e20),
    ("3*x1/10", 3 * X / 10), ("1e16+x1-1e16", 0), ("1e200*x1*1e-300*1e-300", 0),
    ("pi", np.pi), ("_pi", np.pi), ("_e", np.e), ("log(_e)", 1), ("log2(2^29)", 29),
    ("rint(8*x1)", [0, 2, 2, 4, 4, 6, 6, 8]), ("rint(-1.5)", -2), ("rint(0.49999999999999994)", 0),
    ("atan2(abs(-0),-1)", np.pi), ("sign(x1-0.4375)", np.sign(X - 0.4375)),
    ("min(0.7,x1,0.5)", np.minimum(X, 0.5)), ("max(0.2,x1,0.5)", np.maximum(X, 0.5)),
    ("abs (x1)\t*\n2", 2 * X),
]

FUNCTIONS: list[tuple[str, Any]] = [
    ("acosh(1+2^-40)", np.arccosh(1 + 2.0**-40)), ("acosh(1e200)", np.arccosh(1e200)),
    ("asinh(-1e9*x1)", np.arcsinh(-1e9 * X)), ("atanh(1e-12*x1)", np.arctanh(1e-12 * X)),
    ("log(x1)", np.log(X)), ("ln(x1)", np.log(X)), ("log10(x1)", np.log10(X)),
    ("x1^2.5", X**2.5), ("atan2(x1,2)", np.arctan2(X, 2)),
]

REFUSED = [
    ("0.3<x1>0.7", "one way"), ("x1==0.5==1", "one way"), ("x1<0.5!=1", "one way"),
    ("x1=1", "'=='"), ("x1=<1", "'=='"), ("1,5*x1", "comma"), ("x1>0?1,5:2", "comma"),
    ("max(x1>0?1,5:2)", "separator"), ("complex(1,2,3)", "comma"), ("x1**2", "^"),
    ("x1&1", "&"), ("x1|1", "|"), ("_(x1)", "_"), ("2x1", "x1"), ("0.3<x1<0.7)", "position 10"),
    ("max(0,sqrt(-x1))", "NaN"), ("min(0,sqrt(-x1))", "NaN"), ("sign(sqrt(-x1))", "NaN"),
    ("(-x1)^(1/3)", "NaN"), ("1e999*x1", "1e999"), (40 * "0<(" + "x1" + 40 * ")<2", "too long"),
    (750 * "1+" + "1", "1500"),
]


def run(*arguments: str, ranks: int = 1) -> tuple[int, str, Any]:
    """The status, the message and the result of htlr apply."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "f.npy")
        launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
        done = subprocess.run([*launcher, HTLR, "apply", "--out", str(out), *arguments],
                              env=dict(os.environ, TMPDIR=folder), stdin=subprocess.DEVNULL,
                              capture_output=True, text=True, timeout=200)
        return done.returncode, done.stderr, np.load(out) if out.exists() else None


class Expressions(unittest.TestCase):
    def result(self, *arguments: str, ranks: int = 1) -> Any:
        status, message, values = run(*arguments, ranks=ranks)
        self.assertEqual(status, 0, message)
        return values

    def assert_values(self, cases: Sequence[tuple[str, Any]], tolerance: float = 0) -> None:
        """Row j of one grid takes case j. muParser evaluates a long batch in another way."""
        text = "".join(f"x2<{j + 1}?({case}):" for j, (case, _) in enumerate(cases)) + "0"
        for repeats in 1, 64:
            values = self.result("--grid", f"{CELLS}x{repeats * len(cases)}",
                                 "--box", f"0:1,0:{len(cases)}", *IDENTITY, "--in", text)
            for found, (case, expected) in zip(values.T[repeats - 1::repeats], cases):
                with self.subTest(case=case, repeats=repeats):
                    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=0)

    def test_logic(self) -> None:
        self.assert_values(LOGIC)

    def test_arithmetic_is_done_as_written(self) -> None:
        self.assert_values(ARITHMETIC)

    def test_functions_keep_their_digits(self) -> None:
        self.assert_values(FUNCTIONS, 1e-15)

    def test_both_parts_on_several_ranks(self) -> None:
        values = self.result("--grid", "4", *IDENTITY,
                             "--in", "complex (0.3<x1<0.7, 0.5&&x1>0.5)", ranks=3)
        np.testing.assert_array_equal(values, [0, 1, 1 + 1j, 1j])

    def test_a_chain_in_a_kernel(self) -> None:
        values = self.result("--grid", str(CELLS), "--kernel-expr", "0.2<d1<0.4", "--in", "x1")
        difference = X[:, None] - X
        np.testing.assert_allclose(values, ((0.2 < difference) & (difference < 0.4)) @ X / CELLS,
                                   atol=1e-6)

    def test_the_longest_text(self) -> None:
        values = self.result("--grid", str(CELLS), "--in", "1",
                             "--kernel-expr", 374 * "r-r+" + "1")
        np.testing.assert_allclose(values, 1, rtol=1e-6)

    def test_refusals(self) -> None:
        with ThreadPoolExecutor(6) as pool:
            results = pool.map(lambda case: run("--grid", "4", *IDENTITY, "--in", case[0]), REFUSED)
        for (text, words), (status, message, values) in zip(REFUSED, results):
            with self.subTest(text[:40]):
                self.assertEqual((status, values), (2, None))
                self.assertIn(words, message.replace(f"'{text[:200]}'", ""))


unittest.main()
