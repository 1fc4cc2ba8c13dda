"""Periodic grids, against Madelung's constants, Fourier series and plain sums over images."""

import itertools
import unittest
import warnings

import numpy as np

import htlr

ALL = [True] * 3
warnings.simplefilter("ignore", htlr.OperatorWarning)


def column(A, rows=None, component=0):
    rows = np.arange(A.shape[0]) if rows is None else rows
    return A.entries(rows, np.full(rows.shape, component))


def assert_close(found, expected, tolerance):
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected), (
        np.linalg.norm(found - expected) / np.linalg.norm(expected))


class Sums(unittest.TestCase):
    def test_madelung_constants(self):
        for shape, periodic, constant in (((20, 12, 18), ALL, 1.7475645946331822),
                                          ((2, 2, 2), ALL, 1.7475645946331822),
                                          ((46, 1, 32), [True, False, True], 1.6155426267128247),
                                          ((1, 250, 1), [False, True, False], 2 * np.log(2))):
            A = htlr.Operator(shape, "laplace", box=[(0, n) for n in shape], periodic=periodic,
                              self_term=0, tol=1e-11)
            charges = (-1.0) ** np.indices(shape).sum(axis=0)
            assert_close(A @ charges, -constant / (4 * np.pi) * charges, 1e-9)

    def test_a_film_and_a_wire_have_their_demagnetising_tensors(self):
        for shape, periodic, tensor in (((13, 8, 2), [True, True, False], [0, 0, 1]),
                                        ((1, 1, 1), [True, True, False], [0, 0, 1]),
                                        ((6, 3, 6), [False, True, False], [0.5, 0, 0.5])):
            A = htlr.Operator(shape, "laplace-hessian", periodic=periodic, quadrature="galerkin",
                              box=[(0, n * side) for n, side in zip(shape, (5e-9, 3e-9, 5e-9))])
            found = [-(A @ np.broadcast_to(m, (*shape, 3))).mean(axis=(0, 1, 2)) for m in np.eye(3)]
            assert_close(np.array(found), np.diag(tensor), 1e-6)

    def test_each_rule_is_the_open_one_summed_over_images(self):
        """The open grid is as large as all images that count."""
        for quadrature, shape in itertools.product(
                ("midpoint", "cell", "galerkin", "order4", "order6"), ((9, 8), (2, 1))):
            copies = [2 * (30 // n) + 3 for n in shape]
            large = [n * m for n, m in zip(shape, copies)]
            options = {"kernel": "yukawa:kappa=0.7", "quadrature": quadrature, "tol": 1e-9}
            A = htlr.Operator(shape, box=[(0, n) for n in shape], periodic=[True] * 2, **options)
            B = htlr.Operator(large, box=[(0, n) for n in large], **options)
            source = np.ravel_multi_index([n * (m // 2) for n, m in zip(shape, copies)], large)
            images = column(B, component=source).reshape(copies[0], shape[0], copies[1], shape[1])
            assert_close(column(A), images.sum(axis=(0, 2)).ravel(), 1e-8)
            assert_close(A @ np.eye(A.shape[0])[0], column(A), 1e-8)

    def test_a_narrow_kernel_reaches_the_faces_and_not_the_corners(self):
        shape = (8, 24, 8)
        A = htlr.Operator(shape, "gaussian:sigma=0.9", box=[(0, n) for n in shape], periodic=ALL)
        lines = [np.exp(-(np.arange(n) + n * np.arange(-2, 2)[:, None]) ** 2 / 1.62).sum(axis=0)
                 for n in shape]
        assert_close(column(A)[1:], np.einsum("i,j,k", *lines).ravel()[1:], 1e-9)

    def test_self_replaces_one_term(self):
        options = {"periodic": ALL, "box": [(0, 4), (0, 3), (0, 5)]}
        own = column(htlr.Operator((4, 3, 5), "laplace", box=options["box"]))[0]
        plain = column(htlr.Operator((4, 3, 5), "laplace", **options))
        given = column(htlr.Operator((4, 3, 5), "laplace", self_term=7, **options))
        assert_close(given - plain, (7 - own) * np.eye(60)[0], 1e-13)

    def test_waves_are_eigenvectors_and_constants_vanish(self):
        shape, wave = (24, 20, 30), 2 * np.pi * np.array([1, 0, 1]) / 30 * (30 / 24, 1, 1)
        phase = np.tensordot(wave, np.indices(shape), 1)
        across, along = np.array([0, 1, 0]), wave / np.linalg.norm(wave)
        for kernel, direction, value in (("laplace", 1, 1 / (wave @ wave)),
                                         ("stokes", across, 1 / (wave @ wave)),
                                         ("laplace-hessian", along, -1)):
            quadrature = "cell" if value < 0 else "order6"
            A = htlr.Operator(shape, kernel, box=[(0, n) for n in shape], periodic=ALL,
                              quadrature=quadrature)
            u = np.multiply.outer(np.cos(phase), direction)
            assert_close(A @ u, value * u, 1e-2 if value < 0 else 1e-5)
            self.assertLess(abs(A @ np.ones_like(u)).max(), 1e-6 * abs(value))


class Solves(unittest.TestCase):
    def test_iterations_are_few(self):
        for shape, periodic, kernel in (((90, 70), [True, True], "laplace"),
                                        ((64, 75), [False, True], "yukawa:kappa=2"),
                                        ((19, 16, 20), ALL, "laplace")):
            A = htlr.Operator(shape, kernel, periodic=periodic, tol=1e-9,
                              box=[(0, n / shape[0]) for n in shape])
            u = np.random.default_rng(1).standard_normal(shape)
            u -= u.mean()
            f = A @ u
            f -= f.mean() * all(periodic)
            for method in ("gmres", "cg"):
                with htlr.Solver(A, method=method, rtol=1e-9) as solver:
                    assert_close(solver.solve(f), u, 1e-5)
                    self.assertLessEqual(solver.iterations, 12)

    def test_a_singular_operator(self):
        random = np.random.default_rng(2)
        for kernel, left, right in (("laplace", 1 + random.random((9, 9)), 2),
                                    ("stokes", np.array([[0, 2], [1, 1]]), 1)):
            A = htlr.Operator((9, 9), kernel, periodic=[True] * 2, left=left, right=right,
                              tol=1e-11)
            u = random.standard_normal((9, 9, 2) if kernel == "stokes" else (9, 9))
            u -= u.mean(axis=(0, 1))
            for method in ("gmres", "dense"):
                assert_close(htlr.solve(A, A @ u, method=method, rtol=1e-9), u, 1e-6)
                with self.assertRaisesRegex(htlr.ConvergenceError, "outside the range"):
                    htlr.solve(A, np.ones_like(u), method=method)
            A.set_coefficients(diag=0.5)
            assert_close(htlr.solve(A, A @ (u + 1)), u + 1, 1e-6)

    def test_a_film_has_no_uniform_field_in_its_plane(self):
        A = htlr.Operator((6, 6, 1), "laplace-hessian", periodic=[True, True, False],
                          quadrature="cell", box=[(0, 6), (0, 6), (0, 1)], tol=1e-10)
        across, along = np.ones((2, 6, 6, 1, 3)) * np.eye(3)[[2, 0], None, None, None]
        assert_close(htlr.solve(A, across), -across, 1e-7)
        with self.assertRaisesRegex(htlr.ConvergenceError, "components along periodic axes"):
            htlr.solve(A, along)


class Refusals(unittest.TestCase):
    def test_each_has_its_reason(self):
        slow = htlr.Kernel(lambda x, y: 1 / (1 + ((x - y) ** 2).sum(axis=0)),
                           translation_invariant=True)
        for kernel, options, words in (
                ("helmholtz:k=5", {}, "decays too slowly"), (slow, {}, r"r\^-2.0"),
                (lambda x, y: x[0] * y[0], {}, "translation-invariant"),
                ("laplace", {"fixed_rank": (4, 4, "weak")}, "need a tolerance"),
                ("laplace", {"periodic": ALL}, "for 3 dimensions"),
                ("laplace", {"periodic": [1, 2]}, "True or False")):
            with self.assertRaisesRegex(htlr.Error, words):
                htlr.Operator((8, 8), kernel, **{"periodic": [True, True], **options})


if __name__ == "__main__":
    unittest.main()
