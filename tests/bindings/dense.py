"""A small operator with no symmetry, and its matrix written out with NumPy."""

import numpy as np

SHAPE = (20, 13)
BOX = [(0, 2), (-1, 0)]
SIZE = SHAPE[0] * SHAPE[1]
SIDES = np.array([2 / 20, 1 / 13])
POINTS = (np.indices(SHAPE).reshape(2, SIZE) + 0.5) * SIDES[:, None] + [[0], [-1]]


def kernel(x, y):
    return np.exp(-(x[0] - y[0]) ** 2 - 2 * (x[1] - y[1]) ** 2) * (2 + x[0] - y[1])


def complex_kernel(x, y):
    return kernel(x, y) * np.exp(1j * (x[0] + 2 * y[1]))


def matrix(k):
    dense = k(POINTS[:, :, None], POINTS[:, None, :])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    np.fill_diagonal(dense, sum(u * v / 4 * k(POINTS, POINTS + (SIDES / 2 * [s, t])[:, None])
                                for s, u in zip(nodes, weights) for t, v in zip(nodes, weights)))
    return dense * SIDES.prod()


def assert_close(got, expected, bound=1e-8):
    assert got.shape == expected.shape, (got.shape, expected.shape)
    assert np.linalg.norm(got - expected) <= bound * np.linalg.norm(expected)
