"""The quadratures cell and galerkin on meshes, and surfaces, against known values."""

import itertools
import math
import os
import tempfile
import unittest

import numpy as np

import htlr

# The means of 1 / r over pairs in the unit cube and square, and of log r in the square.
CUBE = 1.8823126443896601
SQUARE = 4 * math.asinh(1) - 4 * (math.sqrt(2) - 1) / 3
LOG_SQUARE = math.log(2) / 3 + math.pi / 3 - 25 / 12
BOX = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0],
                [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def lattice(ticks, dim, simplices=True):
    """Nodes and cells of a product of ticks."""
    n = len(ticks)
    nodes = np.array(list(itertools.product(ticks, repeat=dim)), float)
    strides = n ** np.arange(dim)[::-1]
    corners = np.array(list(itertools.product(range(n - 1), repeat=dim))) @ strides
    shapes = [BOX[:2**dim, :dim] @ strides]
    if simplices:
        shapes = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return nodes, np.concatenate([corners[:, None] + shape for shape in shapes])


def ball(n, dim):
    nodes, cells = lattice(np.linspace(-1, 1, n + 1), dim)
    length = np.maximum(np.linalg.norm(nodes, axis=1), 1e-9)
    return htlr.Mesh(nodes * (abs(nodes).max(axis=1) / length)[:, None], cells)


def shells(count):
    """Tetrahedra in a cube, in shells that halve towards its centre, which is node 13."""
    nodes, cells = lattice([-1, 0, 1], 3)
    sides = np.sort([side for cell in cells for side in itertools.combinations(cell, 3)
                     if (abs(nodes[list(side)].sum(axis=0)) == 3).any()])
    prisms = np.concatenate([np.hstack([sides, sides + 27]) + 27 * k for k in range(count - 1)])
    core = np.insert(sides + 27 * (count - 1), 0, 13, axis=1)
    return htlr.Mesh(np.concatenate([nodes / 2**k for k in range(count)]),
                     np.concatenate([core, *(prisms[:, k:k + 4] for k in range(3))]))


def cube_surface(ticks):
    face, cells = lattice(ticks, 2, simplices=False)
    faces = [np.insert(face, axis, end, axis=1) for axis in range(3) for end in (0, 1)]
    return np.concatenate(faces), np.concatenate([cells + k * len(face) for k in range(6)])


def matrix(op):
    rows, columns = np.indices(op.shape)
    return op.entries(rows.ravel(), columns.ravel()).reshape(op.shape)


def energy(mesh, kernel="laplace", **options):
    op = htlr.Operator(mesh, kernel, quadrature="galerkin", **options)
    return mesh.volumes() @ matrix(op).sum(axis=1)


class Integrals(unittest.TestCase):
    def near(self, value, expected, precision):
        self.assertLessEqual(abs(value / expected - 1), precision)

    def test_touching_cells_add_up_to_their_union(self):
        square, triangles = lattice([0, 0.4, 1], 2)
        for tol, precision in (1e-6, 3e-5), (1e-10, 3e-7):
            self.near(energy(htlr.Mesh(square, triangles), tol=tol), -LOG_SQUARE / (2 * np.pi),
                      precision)
            self.near(energy(htlr.Mesh(np.insert(square, 0, 7, axis=1), triangles), tol=tol),
                      SQUARE / (4 * np.pi), precision)
            for cube in lattice([0, 1], 3), lattice([0, 0.4, 1], 3, False):
                self.near(energy(htlr.Mesh(*cube), tol=tol), CUBE / (4 * np.pi), precision)

    def test_unequal_cells_that_share_no_vertex(self):
        cuts = [(0, 0, 1, 0.98), (0, 0.98, 0.3, 1), (0.3, 0.98, 0.32, 1), (0.32, 0.98, 1, 1)]
        nodes = [[x, y] for a, b, c, d in cuts for x, y in ((a, b), (c, b), (c, d), (a, d))]
        self.near(energy(htlr.Mesh(nodes, np.arange(16).reshape(4, 4))),
                  -LOG_SQUARE / (2 * np.pi), 3e-5)

    def test_kernels_that_are_narrow_or_not_invariant(self):
        mesh, sigma = htlr.Mesh(*lattice([0, 0.4, 1], 2)), 0.1
        along = (sigma * math.sqrt(2 * np.pi) * math.erf(1 / (sigma * math.sqrt(2)))
                 - 2 * sigma**2 * (1 - math.exp(-0.5 / sigma**2)))
        self.near(energy(mesh, f"gaussian:sigma={sigma}", tol=1e-7), along**2, 3e-5)
        self.near(energy(mesh, lambda x, y: np.exp(x[0] + 2 * y[1]), tol=1e-7),
                  (math.e - 1) * (math.e**2 - 1) / 2, 3e-5)

    def test_targets_inside_and_on_a_cell(self):
        centre = (3 * math.log(2 + math.sqrt(3)) - np.pi / 2) / (4 * np.pi)
        mesh = htlr.Mesh(*lattice([0, 1], 3, False))
        middle = htlr.Operator(mesh, "laplace").points()[:, 0]
        with self.assertRaisesRegex(htlr.AccuracyError, "so close to a cell's centroid"):
            htlr.Operator(mesh, "laplace", quadrature="cell", targets=[middle + 1e-14])
        op = htlr.Operator(mesh, "laplace", quadrature="cell", targets=[middle, [1, 0, 1]])
        np.testing.assert_allclose(op @ np.ones(1), [centre, centre / 2], rtol=2e-6)
        np.testing.assert_allclose(matrix(op)[:, 0], [centre, centre / 2], rtol=2e-6)

    def test_the_order_is_two_on_a_disc_and_a_ball(self):
        for (dim, n), rule in itertools.product([(2, 12), (3, 4)], ["cell", "galerkin"]):
            errors = []
            for mesh in ball(n, dim), ball(2 * n, dim):
                op = htlr.Operator(mesh, "laplace", quadrature=rule, tol=1e-4)
                square = (op.points()**2).sum(axis=0)
                exact = (1 - square**2) / 16 if dim == 2 else (5 - square**2) / 20  # of r^2
                errors.append(np.sqrt(mesh.volumes() @ (op @ square - exact)**2))
            self.assertGreater(math.log2(errors[0] / errors[1]), 1.8, (dim, rule, errors))

    def test_galerkin_is_symmetric_and_definite_on_graded_tetrahedra(self):
        mesh = shells(9)
        roots = np.sqrt(mesh.volumes())
        self.assertGreater((roots.max() / roots.min())**(2 / 3), 200)
        k = matrix(htlr.Operator(mesh, "laplace", quadrature="galerkin")) * roots[:, None] / roots
        np.testing.assert_allclose(k, k.T, rtol=1e-12)
        self.assertGreater(np.linalg.eigvalsh(k / np.sqrt(np.outer(*[k.diagonal()] * 2)))[0], 0)


class Surfaces(unittest.TestCase):
    def test_the_capacitance_of_the_cube(self):
        half = 0.5 * np.linspace(0, 1, 8)**3
        mesh = htlr.Mesh(*cube_surface([*half, *(1 - half[-2::-1])]), surface=True)
        op = htlr.Operator(mesh, "laplace", quadrature="galerkin", tol=1e-5)
        charge = np.linalg.solve(matrix(op), np.ones(mesh.global_size))
        self.assertAlmostEqual(mesh.volumes() @ charge / (4 * np.pi), 0.660678, delta=5e-5)

    def test_a_square_from_its_centre_and_in_a_file(self):
        mesh = htlr.Mesh(*cube_surface([0, 1]), surface=True)
        np.testing.assert_allclose(htlr.Operator(mesh, "laplace").diagonal(),
                                   math.asinh(1) / np.pi, rtol=1e-8)
        with tempfile.TemporaryDirectory() as folder:
            mesh.write_vtu(os.path.join(folder, "cube.vtu"), mesh.volumes())
            with open(os.path.join(folder, "cube.vtu"), "rb") as file:
                self.assertIn(bytes([9] * 6), file.read())  # VTK's quadrilaterals

    def test_refusals(self):
        mesh = htlr.Mesh(*cube_surface([0, 1]), surface=True)
        with self.assertRaisesRegex(htlr.ArgumentError, "surface does not go with an oversampl"):
            htlr.Operator(mesh, "laplace", oversample=2)
        with self.assertRaisesRegex(htlr.AccuracyError, "not weakly singular"):
            htlr.Operator(mesh, "laplace-gradient")
        with self.assertRaisesRegex(htlr.ArgumentError, "laplace-hessian has a delta term"):
            htlr.Operator(ball(2, 3), "laplace-hessian", quadrature="cell")
        with self.assertRaisesRegex(htlr.ArgumentError, "sides cross"):
            htlr.Mesh(BOX, [[0, 1, 3, 2]], surface=True)


if __name__ == "__main__":
    unittest.main()
