"""Points from Python, against dense matrices: alone, or with the argument `world` on 3 ranks."""

import gc
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np

import htlr
from dense import assert_close, complex_kernel, kernel

comm = None
if sys.argv[1:] == ["world"]:
    from mpi4py import MPI
    comm = MPI.COMM_WORLD

random = np.random.default_rng(5)
N, M = 900, 310
X, Y, W = random.random((N, 2))**2, random.random((M, 2)) + 0.3, random.random(N) + 0.5
U, V = random.standard_normal(N), random.standard_normal(M)
# One rank has no point, and another no target.
OWN = (slice(0, 2), slice(0, 0), slice(2, N))[comm.rank] if comm else slice(N)
AIMS = (slice(0, 0), slice(0, 300), slice(300, M))[comm.rank] if comm else slice(M)


def distances(y, x):
    return np.linalg.norm(y[:, None] - x[None], axis=-1)


def laplace(y, x):
    r = distances(y, x)
    return -np.log(np.where(r > 0, r, 1)) / (2 * np.pi)


def operator(k, targets=False, **options):
    return htlr.Operator(htlr.Points(X[OWN], W[OWN], comm=comm), k, tol=1e-10,
                         targets=Y[AIMS] if targets else None, **options)


class Products(unittest.TestCase):
    def test_a_periodic_chain_has_its_madelung_constant(self):
        chain = htlr.Points([[0, 0, 0], [0, 0, 1]], comm=comm and MPI.COMM_SELF)
        op = htlr.Operator(chain, "laplace", box=[(0, 1), (0, 1), (0, 2)],
                           periodic=[False, False, True])
        np.testing.assert_allclose(op @ np.array([1.0, -1.0]),
                                   np.array([-1, 1]) * 2 * np.log(2) / (4 * np.pi), rtol=1e-6)

    def test_weights_self_and_a_solve(self):
        A = operator("laplace", self_term=40, diag=lambda x: x[0])
        dense = laplace(X, X) * W + np.diag(40 + X[:, 0])
        self.assertEqual(A.indices().tolist(), list(range(N))[OWN])
        assert_close(A.targets(), X[OWN].T, 0)
        assert_close(A @ U[OWN], (dense @ U)[OWN])
        assert_close(A.diagonal(), np.diag(dense)[OWN])
        assert_close(htlr.solve(A, (dense @ U)[OWN], rtol=1e-11), U[OWN], 1e-7)

    def test_the_preconditioner_and_the_warning_of_a_loose_tolerance(self):
        r = np.sqrt(3) * distances(X, X)
        dense = (1 + r) * np.exp(-r) + 1e-4 * np.eye(N)
        points = htlr.Points(X[OWN], comm=comm)
        tight, loose = (htlr.Solver(htlr.Operator(points, "matern:nu=1.5,length=1", tol=tol,
                                                  diag=1e-4), precond=precond)
                        for tol, precond in ((1e-12, "factor"), (1e-5, "auto")))
        assert_close(tight.solve(U[OWN]), np.linalg.solve(dense, U)[OWN], 1e-5)
        with self.assertWarnsRegex(htlr.OperatorWarning, "too loose for the diagonal term"):
            loose.solve(U[OWN])
        self.assertEqual((tight.preconditioner, loose.preconditioner), ("factor", "factor"))

    def test_a_line_with_one_weight_and_plain_lists(self):
        A = htlr.Operator(htlr.Points(X[OWN, 0].tolist(), 0.5, comm=comm), "gaussian:sigma=0.1",
                          tol=1e-10)
        assert_close(A @ U[OWN], (np.exp(-50 * distances(X[:, :1], X[:, :1])**2) @ U / 2)[OWN])
        B = htlr.Operator(htlr.Points(X[OWN].tolist(), comm=comm), "laplace", tol=1e-10)
        assert_close(B @ U[OWN], (laplace(X, X) @ U)[OWN])

    def test_a_rectangle_and_its_transposes(self):
        A = operator(htlr.Kernel(complex_kernel, complex=True, finite=True), True,
                     left=lambda y: 1j + y[1], right=U[OWN])
        dense = (1j + Y[:, 1:]) * complex_kernel(Y.T[:, :, None], X.T[:, None]) * W * U
        self.assertEqual((A.shape, A.local_targets), ((M, N), len(Y[AIMS])))
        assert_close(A @ W[OWN], (dense @ W)[AIMS])
        assert_close(A @ X[OWN], (dense @ X)[AIMS])
        assert_close(V[AIMS] @ A, (V @ dense)[OWN])
        assert_close(A.apply(Y[AIMS].T, "adjoint"), (Y.T @ dense.conj())[:, OWN])
        assert_close(A.entries([M - 1, 0], [3, N - 1]), dense[[M - 1, 0], [3, N - 1]])
        self.assertAlmostEqual(A.check(W[OWN], 2 * (dense @ W)[AIMS]), 1, 8)
        for attempt in A.diagonal, lambda: htlr.solve(A, V[AIMS]):
            self.assertRaisesRegex(htlr.ArgumentError, "separate targets", attempt)

    def test_a_matrix_kernel_on_targets(self):
        A = operator("laplace-gradient", True, left=Y[AIMS])
        d = Y[:, None] - X[None]
        dense = -d / (2 * np.pi * (d**2).sum(-1, keepdims=True)) * W[:, None] * Y[:, None]
        self.assertEqual(A.shape, (2 * M, N))
        assert_close(A @ U[OWN], np.einsum("ijc,j->ic", dense, U)[AIMS])
        assert_close(A.apply(Y[AIMS], "transpose"), np.einsum("ijc,ic->j", dense, Y)[OWN])

    def test_a_mesh_is_its_own_matrix_unless_it_is_oversampled(self):
        ticks = np.linspace(0, 1, 31)**2
        nodes = np.array([(x, y) for x in ticks for y in ticks])
        cells = np.arange(31 * 31).reshape(31, 31)[:-1, :-1].reshape(-1, 1) + [0, 31, 32, 1]
        mesh = htlr.Mesh(nodes, cells[OWN], comm=comm)
        centres, areas = nodes[cells].mean(axis=1), np.outer(*2 * [np.diff(ticks)]).ravel()
        dense = laplace(centres, centres) * areas
        assert_close(htlr.Operator(mesh, "laplace", tol=1e-10, self_term=0) @ U[OWN],
                     (dense @ U)[OWN])
        assert_close(htlr.Operator(mesh, "laplace", tol=1e-10, targets=Y[AIMS]) @ U[OWN],
                     (laplace(Y, centres) * areas @ U)[AIMS])
        for options in dict(oversample=2), dict(fixed_rank=(4, 8, "strong")):
            with self.assertWarnsRegex(htlr.OperatorWarning, "graded"):
                htlr.Operator(mesh, "laplace", **options)

    @unittest.skipIf(comm, "SciPy needs whole vectors")
    def test_scipy(self):
        A, dense = operator("laplace", True).as_linear_operator(), laplace(Y, X) * W
        self.assertEqual(A.shape, (M, N))
        for B, matrix, x in (A, dense, X), (A.H, dense.T, Y):
            for given in x, x[:, 0], x[:, :1]:
                assert_close(B @ given, matrix @ given)

    def test_a_kernel_lives_on_and_fails_in_a_product(self):
        broken = []

        def fragile(x, y):
            return kernel(x, y) * (1 // (not broken))

        # With no room to store near blocks, each product evaluates them.
        A = operator(htlr.Kernel(fragile, finite=True), memory_limit=3 << 20)
        self.assertNotEqual(A.view()[-1].backend, "stored")
        del fragile
        gc.collect()
        expected = (kernel(X.T[:, :, None], X.T[:, None]) * W @ U)[OWN]
        assert_close(A @ U[OWN], expected)
        broken.append(True)
        self.assertRaises(ZeroDivisionError, A.apply, U[OWN])
        broken.clear()
        assert_close(A @ U[OWN], expected)


class Files(unittest.TestCase):
    def setUp(self):
        own = tempfile.TemporaryDirectory()
        self.addCleanup(own.cleanup)
        self.folder = Path(comm.bcast(own.name) if comm else own.name)

    def read(self, text):
        if comm is None or comm.rank == 0:
            (self.folder / "x.csv").write_text(text, "utf-8")
        points = htlr.read_points(self.folder / "x.csv", comm=comm)
        return np.vstack(comm.allgather(points) if comm else [points]).tolist()

    def test_tables_of_points(self):
        for text in ("0.5 7\n-2 3.25\n", "\ufeffx,y\r\n0.5,7\r\n-2,3.25", "x;y\n0,5;7\n-2;3,25\n",
                     "Stations\n\n# east north\n0,5\t7\n-2\t3,25\n"):
            self.assertEqual(self.read(text), [[0.5, 7], [-2, 3.25]])
        self.assertEqual(self.read("x,y\n5,7\n2,3\n"), [[5, 7], [2, 3]])
        self.assertEqual(self.read("5,7\n2,-3\n"), [[5, 7], [2, -3]])
        self.assertEqual(self.read("0.5\n7\n"), [[0.5], [7]])

    def test_tables_that_could_be_misread(self):
        for words, text in (("one coordinate or two", "5,7\n2,3\n"),
                            ("number the rows", ",x,y\n0,0.5,7\n1,2,3\n"),
                            ("number the rows", "id,x,y\n1,0.5,7\n2,2,3\n3,4,4\n"),
                            ("number the columns", "0,1\n0.5,7\n2,3\n"),
                            ("no point", "0.5,7o\n0.5,7\n2,3\n"),
                            ("every cell is empty", "0.5,7\n,\n2,3\n"),
                            ("every cell is empty", "0.5\n\n2\n"), ("no point", "x\nabout 5\n2\n"),
                            ("one is empty", "x,y\n0.5,\n2,\n"),
                            ("transposed", "5 2 3 4\n5 6 7 8\n"), ("complex", "1+2j\n3\n"),
                            ("line 2, column 2: 'nan'", "0.5 7\n2 nan\n")):
            self.assertRaisesRegex(htlr.InputError, words, self.read, text)

    def test_vectors_on_either_side(self):
        A, path = operator("laplace-gradient", True), self.folder / "u.npy"
        for on_targets, whole, own in (True, Y, AIMS), (False, U, OWN):
            A.write(path, whole[own], on_targets=on_targets)
            assert_close(np.load(path), whole, 0)
            assert_close(A.read(path, on_targets=on_targets), whole[own], 0)
            self.assertRaises(htlr.InputError, A.read, path, on_targets=not on_targets)


class Refusals(unittest.TestCase):
    def test_on_every_rank(self):
        last = comm is None or comm.rank == 2
        hole = X.copy()
        hole[7, 1] = np.nan
        for words, bad in (("masked", dict(points=np.ma.masked_greater(X, 0.9))),
                           ("masked", dict(weights=np.ma.masked_greater(W, 1))),
                           ("masked", dict(targets=np.ma.masked_greater(Y, 1))),
                           ("900 points, but", dict(weights=W[1:])),
                           ("transposed", dict(points=X.T)), ("real", dict(weights=1j * W)),
                           ("targets 1", dict(targets=V)), ("finite", dict(points=hole)),
                           ("finite", dict(targets=hole))):
            given = {"points": X, "weights": W, "targets": Y, **(bad if last else {})}
            with self.assertRaisesRegex(htlr.ArgumentError, words):
                htlr.Operator(htlr.Points(given["points"], given["weights"], comm=comm), "laplace",
                              targets=given["targets"])
        for words, options in (("box", dict(box=[(0, 1), (0, 1)])), ("diagonal", dict(diag=1)),
                               ("quadrature", dict(quadrature="cell")),
                               ("shape", dict(left=W))):
            self.assertRaisesRegex(htlr.ArgumentError, words, operator, "laplace", True, **options)
        self.assertRaisesRegex(htlr.ArgumentError, "htlr.Points", htlr.Operator, X, "laplace")
        self.assertRaisesRegex(htlr.ArgumentError, "shape", operator("laplace", True).apply, V)
        self.assertRaisesRegex(htlr.ArgumentError, "grid", htlr.plan, htlr.Points(X), "laplace", 2)


if not unittest.main(argv=sys.argv[:1], exit=False, failfast=bool(comm)).result.wasSuccessful():
    comm.Abort(1) if comm else sys.exit(1)
