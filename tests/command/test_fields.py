"""Matrix kernels through the command: fields in files, coefficients, solves and refusals."""
import os
import re
import unittest

import numpy as np

from support import CommandTest, centres, dense, distance, together

SHAPE = (9, 7)
CELLS = 63

# Smooth, so that the cell integrals are plain quadrature.
EXPRESSION = "[exp(-r^2), d1*min(1,2), 0; 2i*y2*x1, exp(-r^2) , 1+d1*d2]"
ENTRIES = [[lambda x, y: np.exp(-distance(x, y)**2), lambda x, y: (x - y)[..., 0],
            lambda x, y: 0 * distance(x, y)],
           [lambda x, y: 2j * y[..., 1] * x[..., 0], lambda x, y: np.exp(-distance(x, y)**2),
            lambda x, y: 1 + np.prod(x - y, axis=-1)]]
WIDE = f"--grid 9x7 --kernel-expr '{EXPRESSION}' --tol 1e-11"


def blocks(entries):
    """K as [cell, component, cell, component]."""
    return np.array([[dense(k, SHAPE) for k in row] for row in entries]).transpose(2, 0, 3, 1)


def stokes():
    """In 2D and with zeros on the diagonal."""
    def entry(i, j):
        return lambda x, y: ((x - y)[..., i] * (x - y)[..., j] / distance(x, y)**2
                             - (i == j) * np.log(distance(x, y))) / (4 * np.pi)
    return np.array([[dense(entry(i, j), SHAPE, diagonal=0) for j in range(2)]
                     for i in range(2)]).transpose(2, 0, 3, 1).reshape(2 * CELLS, -1)


def dipole_gmres(h, body, a, f):
    """The iterations of GMRES to 1e-8, without restarts, for a - 4 pi maxwell:k=1 on a body."""
    d = h * np.stack(np.meshgrid(*3 * [np.fft.fftfreq(32, 1 / 32)], indexing="ij"), axis=-1)
    r = np.maximum(np.linalg.norm(d, axis=-1), h)[..., None, None]
    K = np.exp(1j * r) / r**3 * ((r * r + 1j * r - 1) * np.eye(3)
                                 + (3 - 3j * r - r * r) * d[..., None] * d[..., None, :] / r**2)
    K[0, 0, 0] = 0
    spectrum = np.fft.fftn(K, axes=(0, 1, 2))
    basis, H = [f / np.linalg.norm(f)], np.zeros((101, 100), complex)
    for n in range(1, 101):
        waves = np.fft.fftn(basis[-1], 3 * (32,), (0, 1, 2))[..., None]
        field = np.fft.ifftn((spectrum @ waves)[..., 0], axes=(0, 1, 2))[:16, :16, :16]
        w = a * basis[-1] - body[..., None] * field
        for i, v in enumerate(basis):
            H[i, n - 1] = np.vdot(v, w)
            w -= H[i, n - 1] * v
        H[n, n - 1] = np.linalg.norm(w)
        basis.append(w / H[n, n - 1])
        if abs(np.linalg.qr(H[:n + 1, :n], "complete")[0][0, -1]) <= 1e-8:
            return n
    raise AssertionError("the reference did not converge")


class Fields(CommandTest):
    def read_vti(self, name):
        """The head, and each array as [x1, x2, component]."""
        head, data = (self.folder / name).read_bytes().split(b'"raw">\n_', 1)
        arrays = {}
        for label, width, offset in re.findall(
                r'Name="(\w+)" NumberOfComponents="(\d)" .* offset="(\d+)"', head.decode()):
            size = np.frombuffer(data, np.uint64, 1, int(offset))[0]
            values = np.frombuffer(data, float, int(size) // 8, int(offset) + 8)
            arrays[label] = values.reshape(*SHAPE[::-1], int(width)).transpose(1, 0, 2)
        return head.decode(), arrays

    def test_every_format(self):
        K = blocks(ENTRIES)
        u = self.save("u.npy", self.random.standard_normal((2, *SHAPE, 3)))
        f = np.einsum("ipjq,vjq->vip", K, u.reshape(2, CELLS, 3)).reshape(2, *SHAPE, 2)
        self.save("fortran.npy", np.asfortranarray(u))
        self.save("flat.npy", np.asfortranarray(u[0].reshape(CELLS, 3)))
        np.savetxt(self.folder / "u.csv", u[0].reshape(CELLS, 3), delimiter=",", header="a,b,c",
                   comments="")
        np.savetxt(self.folder / "both.txt", u.reshape(2, -1))
        words = f"apply {WIDE} --check 20 "
        reports = together(lambda case: self.report(words + case[0], case[1]), [
            ("--in u.npy --out f.npy", 3), ("--in fortran.npy --out f.vti", 4),
            ("--in flat.npy --out flat.txt", 1), ("--in u.csv --out table.npy", 2),
            ("--in both.txt --out both.csv", 1)])
        for report in reports:
            self.assertEqual((report["components"], report["unknowns"]), ("2x3", CELLS))
            self.assertLess(report["error"], 1e-11)
        self.assert_close(self.load("f.npy"), f, 1e-10)
        self.assert_close(self.load("table.npy"), f[0].reshape(CELLS, 2), 1e-10)
        self.assert_close(np.loadtxt(self.folder / "flat.txt", complex), f[0].reshape(CELLS, 2),
                          1e-10)
        self.assert_close(np.loadtxt(self.folder / "both.csv", complex, delimiter=","),
                          f.reshape(2, -1), 1e-10)
        head, arrays = self.read_vti("f.vti")
        self.assertIn('Vectors="values_0_real"', head)
        for v in range(2):
            self.assert_close(arrays[f"values_{v}_real"] + 1j * arrays[f"values_{v}_imaginary"],
                              np.dstack([f[v], np.zeros(SHAPE)]), 1e-10)

    def test_coefficients_and_adjoint(self):
        x, _ = centres(SHAPE)
        a = self.save("a.npy", self.random.standard_normal((*SHAPE, 2, 3))).reshape(CELLS, 2, 3)
        c = self.save("c.npy", self.random.standard_normal((*SHAPE, 3))).reshape(CELLS, 3)
        A = np.einsum("rp,ipjq,jq->irjq", np.array([[1, 2j], [0, 3]]), blocks(ENTRIES), c)
        A[np.arange(CELLS), :, np.arange(CELLS)] += a
        self.report(f"apply {WIDE} --diag a.npy --left '[1, 2i; 0, 3]' --right c.npy --adjoint "
                    "--in '[x1, 1]' --out f.npy", ranks=2)
        u = np.stack([x[:, 0], np.ones(CELLS)], axis=1)
        self.assert_close(self.load("f.npy"),
                          np.einsum("irjq,ir->jq", A.conj(), u).reshape(*SHAPE, 3), 1e-10)

    def test_plugin_gives_its_shape(self):
        self.report(f"apply --grid 9x7 --kernel-plugin {os.environ['TEST_PLUGIN']} "
                    "--plugin-args column --in 1 --out f.npy")
        x, _ = centres(SHAPE)
        expected = np.stack([(1 + x[:, 0]) * (CELLS - 1) / CELLS + 7,
                             (x[:, 0].sum() - x[:, 0]) / CELLS], axis=1)
        self.assert_close(self.load("f.npy"), expected.reshape(*SHAPE, 2), 1e-6)

    def test_random_fields_and_plans_do_not_depend_on_the_ranks(self):
        words = "--grid 40x30 --kernel laplace-gradient --tol 1e-8"
        one, _, plan = together(lambda case: self.report(*case), [
            (f"apply {words} --transpose --in random --out 1.npy", 1),
            (f"apply {words} --transpose --in random --out 3.npy", 3),
            (f"plan {words} --ranks 1 --threads 1", 1)])
        self.assertEqual(self.load("1.npy").shape, (40, 30))
        self.assert_close(self.load("3.npy"), self.load("1.npy"), 1e-12)
        self.assertEqual(plan["operator_bytes"], one["operator_bytes"])

    def test_solves(self):
        x, _ = centres(SHAPE)
        mask = np.repeat(x[:, 0] < 0.7, 2)
        f = self.save("f.npy", self.random.standard_normal((*SHAPE, 2))).ravel()
        A = np.kron(np.eye(CELLS), [[0.02, 0.001], [0.001, 0.03]]) + np.outer(mask, mask) * stokes()
        methods = "gmres", "cg", "dense"
        together(lambda method: self.report(
            "solve --grid 9x7 --kernel stokes --self 0 --tol 1e-11 --rtol 1e-11 --left 'x1<0.7' "
            "--right 'x1<0.7' --diag '[0.02, 0.001; 0.001, 0.03]' --rhs f.npy "
            f"--method {method} --out {method}.npy", ranks=3), methods)
        for method in methods:
            self.assert_close(self.load(f"{method}.npy").ravel(), np.linalg.solve(A, f), 1e-9)

    def test_adda_sphere(self):
        """ADDA's cross section of extinction for its default sphere."""
        h = 2 * np.pi / 15
        inside = f"(x1^2+x2^2+x3^2<{(8 * h)**2})"
        box = ",".join(3 * [f"{-8 * h}:{8 * h}"])
        words = (f"solve --grid 16x16x16 --box {box} --kernel maxwell:k=1 --self 0 --tol 1e-8 "
                 "--diag '1/(0.005259037197+1.843854148e-5i)' "
                 f"--left '{-4 * np.pi / h**3}*{inside}' --rhs '[{inside}*exp(i*x3), 0, 0]'")
        report = self.report(f"{words} --out u.npy")
        x, _ = centres(3 * (16,), 3 * [(-8 * h, 8 * h)])
        body, u = np.linalg.norm(x, axis=1) < 8 * h, self.load("u.npy").reshape(-1, 3)
        self.assertEqual(body.sum(), 2176)
        self.assertFalse(u[~body].any())
        wave = np.outer(body * np.exp(1j * x[:, 2]), [1, 0, 0]).reshape(16, 16, 16, 3)
        self.assertLessEqual(report["iterations"], dipole_gmres(
            h, body.reshape(16, 16, 16), 1 / (0.005259037197 + 1.843854148e-5j), wave))
        extinction = 4 * np.pi * np.vdot(np.exp(1j * x[body, 2]), u[body, 0]).imag
        self.assertAlmostEqual(extinction / 135.0448603, 1, delta=1e-7)

    def test_refusals(self):
        self.save("first.npy", np.zeros((3, *SHAPE)))
        apply, square = "apply --out f.npy --grid 9x7", "--grid 9x7 --kernel stokes --out f.npy"
        cases = [
            (f"apply {WIDE} --out f.npy --in first.npy",
             "has shape (3, 9, 7), but a vector here has shape (9, 7, 3) or (63, 3)"),
            (f"apply {square} --in 1", "'1' is 1 x 1, but with this kernel it must be 2 x 1"),
            (f"apply {square} --in random --left '[1, 2, 3]'",
             "is 1 x 3, but with this kernel it must be 1 x 1, 2 x 1 or 2 x 2"),
            (f"apply {WIDE} --out f.npy --in random --diag 1", "must be 2 x 3"),
            (f"solve {WIDE} --out f.npy --rhs random", "square kernel, and this one is 2 x 3"),
            (f"solve {square} --rhs random --precond multilevel", "cannot serve a matrix kernel"),
            (f"{apply} --in 1 --kernel-expr '[1, r; r]'", "row 1 has 2 entries, and row 2 has 1"),
            (f"{apply} --in 1 --kernel-expr '[1; r]/r'", "nothing may follow a matrix"),
            (f"{apply} --in 1 --kernel-expr '2*[1, r]'", "one pair of brackets encloses it all"),
            (f"{apply} --in 1 --kernel-expr '[1; (r]'", "is missing"),
            (f"{apply} --in 1 --kernel-expr '[1; ]'", "cannot read the expression ''"),
            (f"{apply} --in 1 --kernel-expr '[1;2;3;4;5;6;7;8;9;10]'", "may have 9 rows"),
            (f"{apply} --in 1 --kernel laplace --self '[1, 2]'", "must be a number"),
        ]
        for (words, expected), result in zip(cases, together(lambda c: self.htlr(c[0]), cases)):
            self.assertEqual(result.returncode, 2, words)
            self.assertIn(expected, result.stderr)


if __name__ == "__main__":
    unittest.main()
