"""The quadratures cell and galerkin, against published values and closed forms."""

import itertools
import math
import unittest
import warnings

import numpy as np

import htlr


def invariant(function, **declared):
    """The kernel function(x - y)."""
    return htlr.Kernel(lambda x, y: function(x - y), translation_invariant=True, **declared)


def hessian(a, b):
    """One entry of grad grad 1 / (4 pi r), without its delta term."""
    def entry(d):
        square = (d * d).sum(axis=0)
        return (3 * d[a] * d[b] - (a == b) * square) / (4 * np.pi * square**2.5)
    return invariant(entry)


def on_cells(shape, sides, kernel, quadrature, tol=1e-11, **options):
    return htlr.Operator(shape, kernel, box=[(0, n * h) for n, h in zip(shape, sides)],
                         quadrature=quadrature, tol=tol, **options)


def column(A, shape):
    """K[i, 0], and so the entries at the offsets that are not negative."""
    return A.entries(np.arange(A.global_size), 0).reshape(shape)


def second_differences(antiderivative, shape, sides, cells):
    """Entries from a function that is the kernel integrated `cells` times along each axis."""
    axes = [(np.arange(n + cells, dtype=np.longdouble) - cells / 2) * h
            for n, h in zip(shape, sides)]
    values = antiderivative(*np.meshgrid(*axes, indexing="ij"))
    for axis in range(len(shape)):
        values = np.diff(values, cells, axis)
    return (values / math.prod(sides)**(cells - 1)).astype(float)


def prism_potential(x, y, z):
    r = np.sqrt(x * x + y * y + z * z)
    return sum(a * b * np.arcsinh(c / np.hypot(a, b)) - c * c / 2 * np.arctan(a * b / (c * r))
               for a, b, c in ((x, y, z), (y, z, x), (z, x, y))) / (4 * np.pi)


class Case(unittest.TestCase):
    def assert_each_within(self, found, expected, tolerance):
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=0)


class Published(Case):
    def test_oommf(self):
        """OOMMF's N is -K, and the delta term puts 1/3 on its own cell."""
        for sides, a, b, offset, expected in (
                ((50, 10, 1), 0, 0, (0, 0, 0), 0.021829576458713812 - 1 / 3),
                ((1, 1, 1), 0, 0, (1, 0, 0), -0.13501718054449527),
                ((1, 1, 1), 0, 1, (1, 1, 1), -0.016062127810508234),
                ((1, 2, 3), 0, 0, (10, 2, 2), -2.5381260722622801e-4)):
            with self.subTest(sides=sides, offset=offset):
                shape = tuple(n + 1 for n in offset)
                A = on_cells(shape, sides, hessian(a, b), "galerkin", 1e-10)
                self.assert_each_within(-A.entries(A.global_size - 1, 0), expected, 1e-10)

    def test_the_built_in_hessian_has_its_delta_term(self):
        A = on_cells((2, 2, 2), (50, 10, 1), "laplace-hessian", "galerkin", 1e-10)
        own = A.diagonal()[0, 0, 0]
        self.assert_each_within(-own[:1], 0.021829576458713812, 1e-8)
        self.assertAlmostEqual(own.sum(), -1, delta=1e-10)
        A = on_cells((2, 2, 2), (1, 1, 1), "laplace-hessian", "galerkin", 1e-10)
        self.assert_each_within(-A.entries(3 * 7, 1), -0.016062127810508234, 1e-10)
        self.assert_each_within(-A.entries(3 * 4, 0), -0.13501718054449527, 1e-10)
        A = on_cells((11, 3, 3), (1, 2, 3), "laplace-hessian", "galerkin", 1e-10)
        self.assert_each_within(-A.entries(3 * 98, 0), -2.5381260722622801e-4, 1e-10)

    def test_a_cells_own_block_by_fluxes_and_as_a_principal_value(self):
        for sides in (0.3, 0.1), (0.3, 0.1, 0.5):
            own = [on_cells(len(sides) * (1,), sides, "maxwell:k=4", quadrature, 1e-10).diagonal()
                   for quadrature in ("cell", "midpoint")]
            self.assert_each_within(*own, 1e-9)

    def test_harmonica_with_the_built_in_gradient(self):
        """Cells of 1 x 2 x 1 m make up the prism. Their centres miss the stations by half a cell,
        so the field is the mean over the eight around each, which is off by under 1e-5 of it."""
        A = htlr.Operator((82, 17, 376), "laplace-gradient", tol=1e-5, quadrature="cell",
                          box=[(-41, 41), (-18, 16), (-345, 31)])
        x, y, z = A.points()
        field = A @ (2670.0 * (-34 < x) * (x < 5) * (y < 14) * (z < -146))
        for east, expected in (-40, 0.06552), (0, 0.06629), (40, 0.06174):
            around = (abs(x - east) < 1) & (abs(y) < 2) & (abs(z - 30) < 1)
            self.assertAlmostEqual(-4 * np.pi * 6.6743e-6 * field[around][:, 2].mean(), expected,
                                   delta=6e-6)

    def test_harmonica(self):
        """The prism is one cell, or 39 along x1; the stations are centres of cells of that grid."""
        downward = invariant(lambda d: 6.6743e-11 * 2670e5 * d[2] / (d * d).sum(axis=0)**1.5)
        for east, expected in (-40, 0.06552), (0, 0.06629), (40, 0.06174):
            centre = np.array([east, 0, 30]) - [-14.5, -2, -245.5]
            moved = invariant(lambda d: downward.function(d + centre[:, None], 0))
            A = on_cells((1, 1, 1), (39, 32, 199), moved, "cell", 1e-6)
            self.assertAlmostEqual(A.diagonal().item(), expected, delta=5e-6)


class ClosedForms(Case):
    def test_the_potential_of_a_prism(self):
        for shape, sides in (((9, 8, 7), (1, 1, 1)), ((12, 10, 3), (1, 2, 1000)),
                             ((3, 3, 12), (1000, 700, 1)), ((9, 9, 1), (1, 1, 0.001))):
            for tol in 1e-4, 1e-10:
                with self.subTest(sides=sides, tol=tol):
                    A = on_cells(shape, sides, "laplace", "cell", tol)
                    self.assert_each_within(column(A, shape),
                                            second_differences(prism_potential, shape, sides, 1),
                                            tol / 2)

    def test_no_digits_are_lost_far_away(self):
        """There a cube's multipoles are below rounding, and the closed form is all rounding."""
        A = on_cells((20001, 1, 1), (1, 1, 1), hessian(0, 0), "galerkin", 1e-4)
        self.assert_each_within(A.entries(20000, 0), 2 / (4 * np.pi * 20000.0**3), 1e-13)

    def test_powers_on_a_line(self):
        for power, (cells, name) in itertools.product((-0.95, -0.5, 0.3),
                                                      enumerate(("cell", "galerkin"), 1)):
            with self.subTest(power=power, quadrature=name):
                def integrated(x):
                    return (np.sign(x)**cells * abs(x)**(power + cells)
                            / math.prod(power + 1 + k for k in range(cells)))
                A = on_cells((50,), (0.1,), invariant(lambda d: abs(d[0])**power), name)
                self.assert_each_within(column(A, (50,)),
                                        second_differences(integrated, (50,), (0.1,), cells), 1e-11)

    def test_a_wave_with_kinks_on_the_axes(self):
        rates, shape, sides = np.array([3 - 9j, 0.2 + 1j]), (7, 6), (0.5, 4)
        kernel = invariant(lambda d: np.exp(-rates @ abs(d)), complex=True)
        lines = []
        for c, n, h in zip(rates, shape, sides):
            line = np.exp(-c * h * np.arange(n)) * (2 * np.sinh(c * h / 2) / c)**2 / h
            line[0] = 2 * (c * h - 1 + np.exp(-c * h)) / (c * c * h)
            lines.append(line)
        found = column(on_cells(shape, sides, kernel, "galerkin", 1e-9), shape)
        self.assert_each_within(found, np.outer(*lines), 1e-9)

    def test_a_kernel_far_narrower_than_a_cell(self):
        A = on_cells((3, 3, 3), (1, 1, 1), "gaussian:sigma=1e-3", "galerkin", 1e-8)
        spill = 1e-3 / math.sqrt(2 * np.pi)
        line = 1e-3 * math.sqrt(2 * np.pi) * np.array([1 - 2 * spill, spill, 0])
        expected = np.einsum("i,j,k", line, line, line)
        np.testing.assert_allclose(column(A, (3, 3, 3)), expected, rtol=1e-8,
                                   atol=1e-10 * expected.max())

    def test_a_cut_off_within_a_cell(self):
        A = on_cells((8, 8), (1, 1), invariant(lambda d: 1.0 * (np.hypot(*d) < 2.45)), "cell", 1e-4)
        row = A.entries(3 * 8 + 3, np.arange(64))
        self.assert_each_within(row.sum(), np.pi * 2.45**2, 1e-4)

    def test_the_principal_value_leaves_out_a_ball(self):
        """Over a square, cos(4 t) / r^2 gives the integral of cos(4 t) log(1 / cos t)."""
        kernel = invariant(lambda d: np.cos(4 * np.arctan2(*d)) / (d * d).sum(axis=0))
        self.assert_each_within(on_cells((1, 1), (3, 3), kernel, "cell").diagonal(),
                                np.pi / 2 - 2, 1e-11)

    def test_a_long_cell_is_the_sum_of_its_cubes(self):
        cubes = column(on_cells((2, 2, 60), (1, 1, 1), hessian(2, 2), "galerkin", 1e-9), (2, 2, 60))
        shares = 1 - abs(np.arange(-29, 30)) / 30
        expected = np.stack([cubes[..., abs(n + np.arange(-29, 30))] @ shares for n in (0, 30)], -1)
        A = on_cells((2, 2, 2), (1, 1, 30), hessian(2, 2), "galerkin", 1e-7)
        self.assert_each_within(column(A, (2, 2, 2)), expected, 1e-7)

    def test_mirror_images_agree_to_the_last_bit(self):
        """Or construction finds no parities, and takes several times the work."""
        A = on_cells((25, 25, 25), (1, 1, 1.5), "laplace-hessian", "galerkin", 1e-2)
        found = A.entries(np.arange(3 * 25**3)[:, None], 3 * (25**3 // 2) + np.arange(3))
        found = found.reshape(25, 25, 25, 3, 3)
        for axis, signs in enumerate(1 - 2 * np.eye(3)):
            np.testing.assert_array_equal(np.flip(found, axis) * np.outer(signs, signs), found)

    def test_what_symmetry_makes_zero_is_zero(self):
        A = on_cells((4, 4, 1), (1, 2, 0.1), hessian(0, 2), "galerkin", 1e-6)
        self.assertFalse(column(A, (4, 4, 1)).any())
        self.assertFalse((A @ np.ones((4, 4, 1))).any())


class OwnBlockOfAMatrix(Case):
    """Under the midpoint rule."""

    def test_its_numbers_share_the_kernels_values(self):
        pairs, weights = [], np.arange(1.0, 82).reshape(9, 9)

        def matrix(d):
            pairs.append(d.shape[1])
            return np.multiply.outer(1 / (4 * np.pi * np.linalg.norm(d, axis=0)), weights)

        A = on_cells((1, 1, 1), (1, 2, 3), invariant(matrix, shape=(9, 9)), "midpoint", 1e-8)
        self.assertLess(sum(pairs), 1e6)
        own = second_differences(prism_potential, (1, 1, 1), (1, 2, 3), 1).item()
        self.assert_each_within(A.entries(*np.indices((9, 9))), own * weights, 5e-9)

    def test_a_dipole_kernel_has_its_principal_value(self):
        def dipole(d):
            return np.stack([d[0]**2 - d[1]**2, d[0] * d[1]], axis=1) / (d * d).sum(0)[:, None]**2

        A = on_cells((1, 1), (1, 2), invariant(dipole, shape=(2, 1)), "midpoint", 1e-9)
        np.testing.assert_allclose(A.entries([0, 1], 0), [np.pi - 4 * np.arctan(2), 0], atol=1e-9)

    def test_a_curved_jump_is_left_to_the_cones(self):
        disc = invariant(lambda d: np.outer(np.hypot(*d) < 0.4, [1.0, 2.0]), shape=(2, 1))
        self.assert_each_within(on_cells((1, 1), (1, 1), disc, "midpoint").entries([0, 1], 0),
                                np.pi * 0.4**2 * np.array([1, 2]), 1e-11)


class Combinations(Case):
    def test_self_replaces_only_the_diagonal(self):
        steep = invariant(lambda d: abs(d[0])**-3)
        found = column(on_cells((9,), (1,), steep, "cell", self_term=5), (9,))
        n = np.arange(1, 9)
        self.assert_each_within(found, [5, *((n - 0.5)**-2 - (n + 0.5)**-2) / 2], 1e-11)

    def test_a_diagonal_callback_serves_cell(self):
        kernel = invariant(lambda d: d[0]**2, diagonal=lambda x, sides: 7 + 0 * x[0])
        self.assert_each_within(column(on_cells((2,), (1,), kernel, "cell"), (2,)), [7, 13 / 12],
                                1e-11)
        with self.assertRaisesRegex(htlr.ArgumentError, "diagonal callback.*galerkin"):
            on_cells((2,), (1,), kernel, "galerkin")

    def test_refusals(self):
        with self.assertRaisesRegex(htlr.KernelError, "not integrable.*self.*cell or galerkin"):
            on_cells((4, 4), (1, 1), invariant(lambda d: 1 / (d * d).sum(axis=0)), "midpoint")
        with self.assertRaisesRegex(TypeError, r"\(\d+, 2\), and its shape \(1, 1\)"):
            on_cells((4, 4), (1, 1), invariant(lambda d: d.T), "midpoint")
        with self.assertRaisesRegex(htlr.KernelError, "not integrable.*give self"):
            on_cells((4, 4), (1, 1), invariant(lambda d: 1 / (d * d).sum(axis=0)), "cell", 1e-6)
        with self.assertRaisesRegex(htlr.KernelError, "not integrable"):
            on_cells((4,), (1,), invariant(lambda d: d[0]**-2), "galerkin", self_term=0)
        with self.assertRaisesRegex(htlr.ArgumentError, "galerkin needs a translation-invariant"):
            on_cells((4,), (1,), lambda x, y: x[0] * y[0], "galerkin")
        with self.assertRaisesRegex(htlr.ArgumentError, "cell does not go with a mesh"):
            htlr.Operator(htlr.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]), "laplace",
                          quadrature="cell", oversample=2)
        with self.assertRaisesRegex(htlr.AccuracyError, "cannot average.*jump"):
            on_cells((1, 1), (1, 1), invariant(lambda d: 1.0 * (np.hypot(*d) < 0.4)), "cell", 1e-12)

    def test_the_warning_about_long_cells_names_the_cure(self):
        with self.assertWarnsRegex(htlr.OperatorWarning, "quadrature cell or galerkin"):
            on_cells((8, 8, 8), (1, 1, 100), "laplace", "midpoint", 1e-3)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            on_cells((8, 8, 8), (1, 1, 100), "laplace", "cell", 1e-3, threads=1)


unittest.main()
