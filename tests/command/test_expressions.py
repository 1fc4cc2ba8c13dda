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

Z = X + 0.3j - 0.6

COMPLEX_ARITHMETIC: list[tuple[str, Any]] = [
    ("i", 1j), ("2.5e-1j", 0.25j), ("1.i+.5i", 1.5j), ("i*i", -1), ("i^2", -1), ("2i^2", -4),
    ("1/2i", -0.5j), ("-i^2", 1), ("(1+i)^-2*4", -2j), ("2i^2^3", 256), ("(0i)^0", 1),
    ("1-i-2", -1 - 1j), ("8i/4/2", 1j), ("1--x1*i", 1 + 1j * X), ("4/-2i*3", 6j), ("+i", 1j),
    ("2*complex (x1, 1)+ x1 *x1", 2 * X + X * X + 2j), ("complex(x1>0.5?1:2,3)", 3j + 2 - (X > .5)),
    ("sum(1,2,i,x1)", 3 + X + 1j), ("avg(i,3)", 1.5 + 0.5j), ("sum(i)", 1j), ("pow(i,3)", -1j),
    ("conj(1+i)", 1 - 1j), ("real(x1+2i)+imag(x1+2i)^2", X + 4), ("1<abs(4i*x1)<2", X // .25 == 1),
    ("x1*i==0.4375i", X == 0.4375), ("(i!=i)+(i==i&&x1>0.5)", X > 0.5), ("floor(abs(3+4.1i))", 5),
    ("x1<0.3?i:x1<0.6?2:sqrt(x1-0.6)*0i", [1j, 1j, 2, 2, 2, 0, 0, 0]),
    ("x1>0.5?abs(i):2", 2 - (X > 0.5)), ("sqrt(-4+0i)", 2j), ("sqrt(-(4+0i))", 2j),
    ("real(x1)+imag(x1)+conj(x1)", 2 * X), ("arg(-x1)", np.pi),
]

COMPLEX_FUNCTIONS: list[tuple[str, Any]] = [
    *((f"{name}(x1+.3i-.6)", getattr(np, name)(Z))
      for name in "sqrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh abs".split()),
    *((f"a{name}(x1+.3i-.6)", getattr(np, f"arc{name}")(Z))
      for name in "sin cos tan sinh cosh tanh".split()),
    ("ln(i)", 0.5j * np.pi), ("arg(x1+.3i-.6)", np.angle(Z)), ("(x1+.3i-.6)^1.5", Z**1.5),
    ("x1^(1+i)", X**(1 + 1j)), ("(1+2i)/(x1+.3i-.6)", (1 + 2j) / Z), ("(0i)^0.5", 0),
    ("expm1(1e-20+1e-20i)", 1e-20 + 1e-20j), ("log1p(1e-20+1e-20i)", 1e-20 + 1e-20j),
    ("1e200i/(1e200+1e200i)", 0.5 + 0.5j),
]

REFUSED = [
    ("0.3<x1>0.7", "one way"), ("x1==0.5==1", "one way"), ("x1<0.5!=1", "one way"),
    ("x1=1", "'=='"), ("x1=<1", "'=='"), ("1,5*x1", "comma"), ("x1>0?1,5:2", "comma"),
    ("max(x1>0?1,5:2)", "separator"), ("complex(1,2,3)", "Too many"), ("x1**2", "^"),
    ("x1&1", "&"), ("x1|1", "|"), ("_(x1)", "_"), ("2x1", "x1"), ("0.3<x1<0.7)", "position 10"),
    ("max(0,sqrt(-x1))", "NaN"), ("min(0,sqrt(-x1))", "NaN"), ("sign(sqrt(-x1))", "NaN"),
    ("(-x1)^(1/3)", "NaN"), ("1e999*x1", "1e999"), (40 * "0<(" + "x1" + 40 * ")<2", "too long"),
    (750 * "1+" + "1", "1500"),
    ("x1*i<1", "'<' takes only real"), ("0<=x1<=i", "'<=' takes"), ("i&&1", "'&&' takes"),
    ("x1*i?1:2", "'?' takes"), ("min(1,2,i)", "'min' takes"), ("floor(i*x1)", "'floor' takes"),
    ("erf(i)", "'erf' takes"), ("atan2(1,i)", "'atan2' takes"), ("complex(1,i)", "'complex' takes"),
    ("i==i==1", "one way"), ("0<1==i", "one way"), ("2 i*x1", '"i"'), ("2ix1", "ix1"),
    ("T00B*i", "T00B"), ("2i*(x1))", "position 7"), ("sqrt(-x1)*i", "NaN"),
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

    def test_complex_arithmetic(self) -> None:
        self.assert_values(COMPLEX_ARITHMETIC)

    def test_complex_functions(self) -> None:
        self.assert_values(COMPLEX_FUNCTIONS, 2e-15)

    def test_a_real_result_of_complex_values_is_real(self) -> None:
        values = self.result("--grid", str(CELLS), *IDENTITY, "--in", "imag(exp(i*x1))")
        self.assertEqual(values.dtype, np.float64)
        np.testing.assert_allclose(values, np.sin(X), rtol=1e-15)

    def test_a_complex_kernel_is_the_built_in_one(self) -> None:
        rest = ("--grid", "6x5x4", "--tol", "1e-9", "--right", "1+i*x2", "--in", "exp(3j*x1)")
        np.testing.assert_allclose(
            self.result("--kernel-expr", "exp(i*(5+3i)*r)/(4*pi*r)", *rest, ranks=2),
            self.result("--kernel", "helmholtz:k=5+3i", *rest), rtol=1e-7)

    def test_long_batches_and_the_longest_complex_text(self) -> None:
        x = (np.arange(9000) + 0.5) / 9000
        for text, expected in (("x1<0.5?exp(i*x1):x1", np.where(x < 0.5, np.exp(1j * x), x)),
                               (748 * "i+" + "x1", x + 748j)):
            np.testing.assert_allclose(self.result("--grid", "9000", *IDENTITY, "--in", text),
                                       expected, rtol=1e-15)

    def test_a_file_may_be_called_i(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "i"), X)
            subprocess.run([HTLR, "apply", "--grid", str(CELLS), *IDENTITY, "--in", "i", "--out",
                            "f.npy", "--quiet"], cwd=folder, check=True, timeout=200)
            np.testing.assert_array_equal(np.load(Path(folder, "f.npy")), X)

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
