"""The quadratures order4 and order6: their weights on known lattices, and their orders."""

import math
import unittest
import warnings

import numpy as np

import htlr

WIDTH = 0.085  # of the density, which is below 1e-15 on the faces of the box [-0.5, 0.5]^dim


def invariant(function, **declared):
    return htlr.Kernel(lambda x, y: function(x - y), translation_invariant=True, **declared)


def length(d):
    return np.sqrt((d * d).sum(axis=0))


def middle_row(kernel, shape, sides, quadrature):
    """For a grid with odd sides: the row of the cell at 0, and the cells' centres."""
    box = [(-n * h / 2, n * h / 2) for n, h in zip(shape, sides)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", htlr.OperatorWarning)
        A = htlr.Operator(shape, kernel, box=box, quadrature=quadrature, tol=1e-11)
    return A.entries(A.global_size // 2, np.arange(A.global_size)).reshape(shape), A.points()


class Weights(unittest.TestCase):
    def check(self, function, dim, h, diagonal, neighbour):
        shape = dim * (5,)
        for quadrature, weight in ("order4", 0), ("order6", neighbour):
            row, points = middle_row(invariant(lambda d: function(length(d))), shape, dim * (h,),
                                     quadrature)
            r = length(points) / h
            with np.errstate(divide="ignore"):
                expected = np.where(r < 0.5, diagonal - 2 * dim * weight,
                                    function(r * h) * h**(dim - 2) + weight * (r < 1.1))
            np.testing.assert_allclose(row / h**2, expected, rtol=0, atol=1e-10)

    def test_squares(self):
        self.check(np.log, 2, 0.1, math.log(0.1) - 1.3105329259115095, -0.024296742002568)

    def test_cubes(self):
        self.check(np.reciprocal, 3, 0.1, 2.8372974794806196, 0.04443271311973226)

    def test_a_matrix_is_corrected_entry_by_entry(self):
        options = {"box": [(0, 1), (0, 1.5)], "quadrature": "order6", "tol": 1e-10}
        whole = htlr.Operator((5, 5), "stokes", **options)
        for a, b in (0, 0), (0, 1):
            part = invariant(lambda d: (d[a] * d[b] / length(d)**2
                                        - (a == b) * np.log(length(d))) / (4 * np.pi))
            np.testing.assert_allclose(
                whole.entries(2 * 12 + a, 2 * np.arange(25) + b),
                htlr.Operator((5, 5), part, **options).entries(12, np.arange(25)), atol=1e-12)


def radial_integral(function):
    """Of function(r) exp(-(r / WIDTH)^2) over r > 0, by the trapezoidal rule in log r."""
    r = np.exp(np.arange(-140, 1, 0.05))
    return 0.05 * (r * function(r) * np.exp(-(r / WIDTH)**2)).sum()


class Orders(unittest.TestCase):
    def check(self, kernel, aspect, factor, exact, orders=(4, 6)):
        """The density is factor(y) times a Gaussian, and `exact` its potential at 0."""
        for name, order in zip(("order4", "order6"), orders):
            errors = []
            for cells in (24, 36) if len(aspect) == 3 else (44, 66):
                sides = np.array(aspect) / max(aspect) / cells
                shape = tuple(int(0.5 / h) * 2 + 1 for h in sides)
                reach = tuple(min(n, 7) for n in shape)
                near, _ = middle_row(kernel, reach, sides, name)
                y = np.array(np.meshgrid(*((np.arange(n) - n // 2) * h
                                           for n, h in zip(shape, sides)), indexing="ij"))
                with np.errstate(all="ignore"):
                    row = kernel.function(0, y) * sides.prod()
                row[tuple(slice(n // 2 - 3, n // 2 + 4) for n in shape)] = near
                density = factor(y) * np.exp(-(length(y) / WIDTH)**2)
                errors.append(abs((row * density).sum() - exact))
            found = math.log(errors[0] / errors[1], 1.5)
            with self.subTest(name):
                self.assertAlmostEqual(found, order, delta=0.35)

    def test_laplace_on_bricks(self):
        self.check(invariant(lambda d: 1 / length(d)), (1, 1.5, 2), lambda y: 1,
                   2 * np.pi * WIDTH**2)

    def test_the_logarithm_on_long_cells(self):
        self.check(invariant(lambda d: np.log(length(d))), (1, 20), lambda y: 1,
                   radial_integral(lambda r: 2 * np.pi * r * np.log(r)))

    def test_a_wave(self):
        kernel = invariant(lambda d: np.exp(10j * length(d)) / length(d), complex=True)
        self.check(kernel, (1, 1, 1), lambda y: 1,
                   radial_integral(lambda r: 4 * np.pi * r * np.exp(10j * r)))

    def test_a_gradient(self):
        self.check(invariant(lambda d: d[0] / length(d)**2), (1.3, 1), lambda y: y[0],
                   radial_integral(lambda r: -np.pi * r))

    def test_a_kernel_that_is_odd_along_two_axes(self):
        self.check(invariant(lambda d: d[0] * d[1] / length(d)**2), (1, 2), lambda y: y[0] * y[1],
                   radial_integral(lambda r: np.pi / 4 * r**3))

    def test_a_fractional_power_that_is_not_even(self):
        self.check(invariant(lambda d: (1 + 0.5 * np.sign(d[0])) * abs(d[0])**-0.5), (1,),
                   lambda y: 1, radial_integral(lambda r: 2 * r**-0.5), (4.5, 6.5))


class Refusals(unittest.TestCase):
    def test_a_strong_singularity(self):
        with self.assertRaisesRegex(htlr.KernelError, r"order4 needs a weakly singular.*r\^-2"):
            htlr.Operator((8, 8), invariant(lambda d: d[0] * d[1] / length(d)**4),
                          quadrature="order4")

    def test_self(self):
        with self.assertRaisesRegex(htlr.ArgumentError, "self does not go with.*order6"):
            htlr.Operator((8, 8), "laplace", quadrature="order6", self_term=0)


unittest.main()
