"""The Python package in one process, without mpi4py."""

import copy
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import tracemalloc
import unittest
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse.linalg
import scipy.special

import htlr
from dense import BOX, POINTS, SHAPE, SIZE, assert_close, complex_kernel, kernel, matrix

random = np.random.default_rng(1).standard_normal
K = matrix(kernel)


def operator(k=kernel, **options):
    return htlr.Operator(SHAPE, k, box=BOX, tol=1e-10, **options)


class MatrixKernels(unittest.TestCase):
    FACTORS = np.array([[1, 2, 0], [-1, 0.5, 3]])

    def setUp(self):
        self.K = np.kron(matrix(kernel), self.FACTORS)
        wide = htlr.Kernel(lambda x, y: kernel(x, y)[:, None, None] * self.FACTORS, shape=(2, 3))
        self.A = htlr.Operator(SHAPE, wide, box=BOX, tol=1e-10)
        self.random = np.random.default_rng(5)

    def test_products_keep_the_form_of_their_input(self):
        A, u = self.A, self.random.standard_normal((4, 3 * SIZE))
        f = u @ self.K.T
        self.assertEqual((A.components, A.shape), ((2, 3), self.K.shape))
        assert_close(A.apply(u.reshape(4, *SHAPE, 3)), f.reshape(4, *SHAPE, 2))
        assert_close(A @ u[0].reshape(SIZE, 3), f[0].reshape(SIZE, 2))
        assert_close(A.as_linear_operator() @ u.T, f.T)
        assert_close(A.as_linear_operator().H @ f[0], f[0] @ self.K)
        assert_close(A.entries([[0], [5]], [1, 7, 11]), self.K[[0, 5]][:, [1, 7, 11]])
        self.assertLess(A.check(u, f), 1e-10)
        with self.assertRaisesRegex(htlr.ArgumentError, r"\(20, 13, 2\).*has \(20, 13, 3\)"):
            A.apply(np.ones((*SHAPE, 2)))

    def test_coefficients(self):
        a, c = self.random.standard_normal((SIZE, 2, 3)), self.random.standard_normal((*SHAPE, 3))
        b, u = np.array([[1, 2j], [3, 4]]), self.random.standard_normal((SIZE, 3))
        self.A.set_coefficients(diag=a, left=b, right=c)
        product = (self.K @ (c.ravel() * u.ravel())).reshape(SIZE, 2)
        assert_close(self.A @ u, np.einsum("irq,iq->ir", a, u) + product @ b.T)
        with self.assertRaisesRegex(htlr.ArgumentError, r"shape \(3, 3\).*\(20, 13, 2, 2\)"):
            self.A.set_coefficients(left=np.eye(3))

    def test_files(self):
        f = self.random.standard_normal((*SHAPE, 2))
        with tempfile.TemporaryDirectory() as folder:
            self.A.write(f"{folder}/f.npy", f)
            assert_close(np.load(f"{folder}/f.npy"), f, 0)
            assert_close(self.A.read(f"{folder}/f.npy", components=2), f, 0)
            with self.assertRaisesRegex(htlr.InputError, r"\(20, 13, 3\)"):
                self.A.read(f"{folder}/f.npy")

    def test_a_solve_and_its_diagonal(self):
        A = htlr.Operator((12, 12), "laplace-hessian", diag=2, tol=1e-10)
        u = self.random.standard_normal((12, 12, 2))
        assert_close(A.diagonal(), np.full(u.shape, 1.5))
        assert_close(htlr.solve(A, A @ u, rtol=1e-11), u)

    def test_wrong_values_and_a_mesh_are_refused(self):
        with self.assertRaisesRegex(TypeError, r"\(384,\).*\(384, 2, 2\)"):
            htlr.Operator(SHAPE, htlr.Kernel(kernel, shape=(2, 2)))
        triangle = htlr.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
        with self.assertRaisesRegex(htlr.ArgumentError, "matrix kernel does not go with a mesh"):
            htlr.Operator(triangle, "stokes", oversample=2)


class Products(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.A = operator()

    def test_points_and_diagonal(self):
        assert_close(self.A.points(), POINTS.reshape(2, *SHAPE), 1e-15)
        assert_close(self.A.diagonal().ravel(), K.diagonal())
        self.assertEqual((self.A.shape, self.A.dtype), ((SIZE, SIZE), np.float64))
        self.assertNotIn("mpi4py", sys.modules)

    def test_every_shape_type_and_order(self):
        grid = random(SHAPE)
        for u in (grid, grid.ravel(), np.asfortranarray(grid), grid[::-1], grid > 0,
                  grid.astype(">f4"), grid * 1j, grid.tolist()):
            assert_close(self.A @ u, (K @ np.ravel(u)).reshape(np.shape(u)))
        for count in 1, 3, SIZE:
            columns = random((SIZE, count))
            assert_close(self.A @ columns, K @ columns)
            assert_close(columns.T @ self.A, columns.T @ K)
        stack = random((2, *SHAPE))
        assert_close(self.A.apply(stack)[1].ravel(), K @ stack[1].ravel())

    def test_output_may_overlap_the_input(self):
        for shift in 0, 5:
            memory = random(SIZE + shift)
            expected = K @ memory[:SIZE]
            self.A.apply(memory[:SIZE], out=memory[shift:])
            assert_close(memory[shift:], expected)

    def test_arrays_are_not_copied(self):
        A = htlr.Operator((256, 256), "gaussian")
        u, f = random((2, 256, 256))
        for product, arrays in (lambda: A.apply(u, out=f), 0), (lambda: A @ u, 1):
            tracemalloc.start()
            product()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            self.assertEqual(round(peak / u.nbytes), arrays)

    def test_check_measures_the_error(self):
        u = random(SIZE)
        self.assertAlmostEqual(self.A.check(u, 1.25 * K @ u), 0.25)

    def test_complex_kernel_and_coefficients(self):
        right = random(SHAPE)
        A = operator(htlr.Kernel(complex_kernel, complex=True, finite=True), diag=2 - 1j,
                     left=lambda x: x[0] + 1j * x[1], right=right)
        dense = ((2 - 1j) * np.eye(SIZE)
                 + (POINTS[0] + 1j * POINTS[1])[:, None] * matrix(complex_kernel) * right.ravel())
        u = random(SIZE)
        assert_close(A @ u, dense @ u)
        assert_close(A.apply(u, "transpose"), dense.T @ u)
        assert_close(A.apply(u, "adjoint"), dense.T.conj() @ u)
        assert_close(A.as_linear_operator().H @ u, dense.T.conj() @ u)

    def test_fixed_rank_and_built_in_kernel(self):
        A = htlr.Operator((32, 32), "laplace", fixed_rank=(8, 8, "strong"))
        mean_log = np.log(32) + 1.0611754268825
        assert_close(A.diagonal(), np.full((32, 32), mean_log / (2 * np.pi) / 32**2), 1e-11)

    def test_threads_share_an_operator(self):
        vectors = random((4, SIZE))
        results = vectors.copy()
        threads = [threading.Thread(target=self.A.apply, args=(u, "forward", u)) for u in results]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert_close(results, vectors @ K.T)

    def test_mesh(self):
        corner = np.arange(81).reshape(9, 9)[:-1, :-1].ravel()
        nodes = np.indices((9, 9)).reshape(2, -1).T / 8
        mesh = htlr.Mesh(nodes, corner[:, None] + [0, 9, 10, 1])
        A = htlr.Operator(mesh, htlr.Kernel(lambda x, y: 3.0, finite=True))
        u = random(64)
        assert_close(A @ u, np.full(64, 3 * u.mean()), 1e-6)

    def test_mesh_file(self):
        with tempfile.NamedTemporaryFile("w", suffix=".msh") as file:
            file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
                       "$Nodes\n4\n1 0 0 0\n2 3 0 0\n3 3 3 0\n4 0 3 0\n$EndNodes\n"
                       "$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 3 4\n$EndElements\n")
            file.flush()
            A = htlr.Operator(htlr.Mesh.read(file.name), "gaussian")
        assert_close(A.points(), np.array([[2.0, 1], [1, 2]]))


class ComplexParameters(unittest.TestCase):
    def test_the_hankel_function_is_scipys(self):
        """On a line of cells, |k r| runs from 0.01 to 20."""
        cells = np.arange(1, 2000)
        for angle in 1e-8, 0.1, 0.8, np.pi / 2, 2, 3.14:
            k = complex(np.exp(1j * angle)) / 100
            A = htlr.Operator((2000, 1), f"helmholtz:k={k.real}+{k.imag}i", tol=1e-2,
                              box=[(0, 2000), (0, 1)])
            np.testing.assert_allclose(A.entries(cells, 0),
                                       0.25j * scipy.special.hankel1(0, k * cells), rtol=2e-14)

    def test_products_meet_the_tolerance(self):
        for shape, name in (((3000,), "helmholtz:k=4000+700i"), ((96, 80), "helmholtz:k=20+3i"),
                            ((64, 64), "yukawa:kappa=9-9j"), ((16, 16, 16), "helmholtz:k=9+2i")):
            A = htlr.Operator(shape, name, tol=1e-6)
            u = random(shape)
            self.assertEqual(A.dtype, np.complex128)
            self.assertLess(A.check(u, A @ u), 2e-6, name)

    def test_the_diagonal_is_the_integral_over_a_cell(self):
        k = 20 + 3j
        assert_close(htlr.Operator((10,), "helmholtz:k=20+3i", tol=1e-10).diagonal(),
                     np.full(10, (np.exp(0.05j * k) - 1) / k**2), 1e-10)


class Files(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def test_numpy_reads_what_is_written_and_writes_what_is_read(self):
        A, path = htlr.Operator(SHAPE, "helmholtz:k=1", tol=1e-2), self.folder / "u.npy"
        for leading, factor in ((), 1), ((1,), 1j), ((3,), 1):
            u = factor * random((*leading, *SHAPE))
            for flat in False, True:
                kept = u.reshape(*leading, SIZE) if flat else u
                A.write(path, u, flat=flat)
                self.assertEqual(np.load(path).dtype, u.dtype)
                assert_close(np.load(path), kept, 0)
                np.save(path, 2 * kept)
                assert_close(A.read(path), 2 * u, 0)
        A.write(self.folder / "u.csv", u[0].ravel())
        assert_close(np.loadtxt(self.folder / "u.csv", delimiter=","), u[0], 0)

    def test_refusals(self):
        A, path = htlr.Operator(SHAPE, "gaussian", tol=1e-2), self.folder / "u.npy"
        htlr.check_writable(path)
        self.assertRaisesRegex(htlr.InputError, "u.npy", A.read, path)
        np.save(path, np.ones(SHAPE[::-1]))
        self.assertRaisesRegex(htlr.InputError, "13, 20", A.read, path)
        self.assertRaisesRegex(htlr.ArgumentError, "shape", A.write, path, np.ones(3))
        nowhere = self.folder / "absent" / "u.npy"
        self.assertRaisesRegex(htlr.OutputError, "absent", htlr.check_writable, nowhere)
        self.assertRaisesRegex(htlr.OutputError, "absent", A.write, nowhere, np.ones(SHAPE))

    def test_a_mesh_tells_of_itself_and_is_written(self):
        mesh = htlr.Mesh([[0, 0], [4, 0], [4, 1], [0, 3]], [[0, 1, 2], [0, 2, 3]])
        self.assertEqual((mesh.dim, mesh.global_size, mesh.local_size, mesh.first_index),
                         (2, 2, 2, 0))
        assert_close(mesh.volumes(), np.array([2, 6]), 1e-15)
        shape, box = mesh.grid(8)
        assert_close(box, np.array([[0, 4], [0, 3]]), 1e-9)
        self.assertGreater(math.prod(shape), math.prod(mesh.grid()[0]))
        self.assertEqual(mesh.warnings(), [])
        mesh.write_vtu(self.folder / "u.vtu", [[1.25, 2], [3, 4]], "charge")
        written = (self.folder / "u.vtu").read_bytes()
        self.assertIn(b"charge_1", written)
        self.assertIn(np.array([1.25, 2]).tobytes(), written)
        self.assertRaisesRegex(htlr.ArgumentError, "shape", mesh.write_vtu, "u.vtu", [1, 2, 3])
        np.save(self.folder / "u.npy", [5, 6])
        assert_close(htlr.Operator(mesh, "gaussian").read(self.folder / "u.npy"), np.array([5, 6]))


class Descriptions(unittest.TestCase):
    def test_entries(self):
        A, rows = operator(diag=2), np.array([0, 7, 259])
        assert_close(A.entries(rows[:, None], rows), (K + 2 * np.eye(SIZE))[np.ix_(rows, rows)])
        assert_close(A.entries(3, 100), K[3, 100])
        self.assertRaisesRegex(htlr.ArgumentError, "260", A.entries, 0, SIZE)

    def test_a_diagonal_of_ones_own(self):
        A = operator(htlr.Kernel(kernel, diagonal=lambda x, sides: x[0] + sides[1]))
        assert_close(A.diagonal().ravel(), POINTS[0] + 1 / 13, 1e-15)

    def test_storage_and_eta(self):
        def flops(eta):
            return htlr.plan((64, 64), "laplace", 1, fixed_rank=(3, 8, "strong"),
                             eta=eta).figures["flops"]

        self.assertGreater(flops(0.5), 2 * flops(3))
        A = htlr.Operator((32, 32), "laplace", tol=1e-3, storage="per-block")
        self.assertEqual({level.backend for level in A.view()}, {"stored"})
        self.assertEqual(sum(level.bytes for level in A.view()), A.figures()["operator_bytes"])
        self.assertRaisesRegex(htlr.ArgumentError, "strong", operator, eta=1)
        self.assertRaisesRegex(htlr.ArgumentError, "per-block", operator, storage="dense")

    def test_progress(self):
        told = []
        operator(progress=lambda *words: told.append(words))
        self.assertTrue(told)
        for activity, fraction in told:
            self.assertTrue(activity.islower() and 0 <= fraction <= 1)

    def test_a_solver_is_set_up_ahead(self):
        solver = htlr.Solver(htlr.Operator((64, 64), "laplace"), precond="multilevel")
        self.assertEqual(solver.levels, 0)
        solver.setup()
        self.assertGreater(solver.levels, 1)

    def test_the_machine(self):
        here = htlr.machine(threads=4 * os.cpu_count())
        self.assertEqual((here.nodes, here.node_ranks, here.threads), (1, 1, 4 * os.cpu_count()))
        self.assertIn("threads", here.warning)
        self.assertIn("core", here.topology)
        self.assertRegex(here.binding, rf"^{min(os.sched_getaffinity(0))}\b")
        self.assertIn(here.simd, ("avx512", "avx2", "portable"))
        self.assertRaisesRegex(htlr.ArgumentError, "-1 threads", htlr.machine, threads=-1)


class Solves(unittest.TestCase):
    def test_each_method(self):
        A, f = operator(diag=1), random(SHAPE)
        expected = np.linalg.solve(np.eye(SIZE) + K, f.ravel()).reshape(SHAPE)
        for method in "gmres", "dense":
            assert_close(htlr.solve(A, f, method=method, rtol=1e-11), expected)
        solver = htlr.Solver(A, rtol=1e-6)
        solver.solve(f, guess=expected)
        self.assertEqual((solver.iterations, solver.converged), (0, True))

    def test_scipy_with_our_preconditioner(self):
        A, f = htlr.Operator((64, 64), "laplace", tol=1e-9), random(64 * 64)
        M = htlr.Solver(A, method="cg").as_preconditioner()
        u, failed = scipy.sparse.linalg.cg(A.as_linear_operator(), f, M=M, maxiter=20, atol=0)
        self.assertFalse(failed)
        self.assertLess(A.check(u, f), 1e-4)

    def test_a_stopped_solve_keeps_its_iterate(self):
        A, f = operator(diag=1), random(SIZE)
        for options in {"max_iter": 2}, {"monitor": lambda iteration, residual: iteration == 2}:
            solver = htlr.Solver(A, precond="none", **options)
            with self.assertRaises(htlr.ConvergenceError) as caught:
                solver.solve(f)
            u = caught.exception.iterate
            residual = np.linalg.norm(f - u - K @ u) / np.linalg.norm(f)
            self.assertAlmostEqual(solver.residual, residual)
            self.assertEqual((len(solver.history), solver.converged), (3, False))


def mean_potential(threads=2):
    A = htlr.Operator((512, 512), "gaussian:sigma=1", threads=threads)
    return (A @ np.ones(A.local_shape)).mean()


class Guest(unittest.TestCase):
    def test_warnings(self):
        with self.assertWarnsRegex(htlr.OperatorWarning, "100 times as long along x3") as caught:
            htlr.Operator((5, 5, 5), "laplace", box=[(0, 1), (0, 1), (0, 100)], tol=1e-2)
        self.assertEqual(caught.filename, __file__)
        square = htlr.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
        with self.assertWarnsRegex(htlr.OperatorWarning, "coarser than the mesh"):
            htlr.Operator(square, "gaussian", oversample=0.5)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            htlr.Operator((8, 8), "gaussian:sigma=50", box=[(0, 1), (0, 20)], threads=1)

    def test_a_forked_pool_works(self):
        along_axis = np.sqrt(2 * np.pi) * math.erf(0.5**0.5) - 2 * (1 - np.exp(-0.5))
        self.assertAlmostEqual(mean_potential(), along_axis**2, 5)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            for mean in pool.map_async(mean_potential, [0, 2]).get(100):
                self.assertAlmostEqual(mean, along_axis**2, 5)

    def test_mpi_is_hidden_from_children(self):
        """A child sees the environment as it was, and does not end the parent's MPI."""
        subprocess.run([sys.executable, "-c", """if True:
            import os, subprocess, sys, htlr
            before = subprocess.check_output("env")
            A = htlr.Operator((8, 8), "laplace")
            u = htlr.solve(A, A.diagonal(), method="dense")
            assert subprocess.check_output("env") == before
            if not os.fork():
                sys.exit(not htlr.solve(A, u, method="dense").any())
            assert os.wait()[1] == 0
            os.environ["LATER"] = "1"
            assert subprocess.check_output("env") == before + b"LATER=1\\n"
            htlr.Operator((8, 8), "laplace")"""], check=True, timeout=100)


class Failures(unittest.TestCase):
    def test_bad_arguments(self):
        A = operator("gaussian")
        for words, attempt in (
            ("laplace", lambda: operator("laplase")),
            ("null", lambda: operator("laplace\0x")),
            ("integers", lambda: htlr.Operator((4.5, 4), "laplace")),
            ("out of range", lambda: operator(threads=2**32 + 1)),
            ("not both", lambda: operator(fixed_rank=(4, 4, "weak"))),
            ("mpi4py", lambda: operator(comm=0)),
            ("box", lambda: htlr.Operator(SHAPE, "laplace", box=[0, 1])),
            (r"\(13, 20\)", lambda: A @ np.ones(SHAPE[::-1])),
            ("numbers", lambda: A @ np.full(SIZE, "1")),
            ("adjoint", lambda: A.apply(np.ones(SIZE), "backward")),
            ("out must", lambda: A.apply(np.ones(SIZE), out=np.ones(SIZE, np.float32))),
            ("out must", lambda: A.apply(np.ones(SIZE), out=np.ones(2 * SIZE)[::2])),
            ("one vector", lambda: A.set_coefficients(diag=np.ones((2, SIZE)))),
            ("differ", lambda: htlr.solve(A, np.ones((2, SIZE)), guess=np.ones(SIZE))),
        ):
            with self.subTest(words):
                self.assertRaisesRegex(htlr.ArgumentError, words, attempt)
        self.assertRaises(htlr.InputError, htlr.Mesh.read, "no such file.msh")
        self.assertRaises(MemoryError, operator, memory_limit=1000)

    def test_masked_entries(self):
        A, ones = operator("gaussian", diag=1), np.ones(SIZE)
        hidden = np.ma.masked_equal(np.arange(SIZE), 2)
        corners, cell = np.array([[0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])
        for number, attempt in enumerate((
            lambda: A @ hidden, lambda: hidden @ A, lambda: A.apply([ones, hidden]),
            lambda: A @ list(hidden), lambda: A.apply(ones, out=hidden.astype(float)),
            lambda: A.check(ones, hidden), lambda: htlr.solve(A, hidden),
            lambda: htlr.solve(A, ones, guess=hidden), lambda: htlr.Solver(A).precondition(hidden),
            lambda: A.as_linear_operator().matvec(hidden),
            lambda: A.set_coefficients(diag=hidden), lambda: A.set_coefficients(left=np.ma.masked),
            lambda: A.set_coefficients(right=lambda x: np.ma.masked_less(x[0], x[0].mean())),
            lambda: operator(lambda x, y: np.ma.log(x[0] - y[0])),
            lambda: operator(local_indices=hidden),
            lambda: operator(threads=np.ma.masked_equal(1, 1)),
            lambda: htlr.Operator(np.ma.masked_equal([4, 5], 5), "laplace"),
            lambda: htlr.Operator((4,), "laplace", box=np.ma.masked_equal([[0, 1]], 1)),
            lambda: htlr.Mesh(np.ma.masked_equal(corners, 1), cell),
            lambda: htlr.Mesh(corners, np.ma.masked_equal(cell, 1)),
        )):
            with self.subTest(number):
                self.assertRaisesRegex(htlr.ArgumentError, "masked", attempt)
        assert_close(operator() @ np.ma.masked_equal(ones, 2), K @ ones)

    def test_bad_kernels(self):
        self.assertRaises(ZeroDivisionError, operator, lambda x, y: 1 / 0)
        self.assertRaisesRegex(TypeError, "complex=True", operator, complex_kernel)
        self.assertRaises(ValueError, operator, lambda x, y: x - y)
        self.assertRaises(htlr.KernelError, operator, lambda x, y: np.nan)
        self.assertRaises(htlr.KernelError, operator, htlr.Kernel(kernel, symmetric=True))
        assert_close(operator().diagonal().ravel(), K.diagonal())

    def test_ctrl_c_ends_a_solve(self):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        solver = htlr.Solver(htlr.Operator((256, 256), "laplace"), precond="none", rtol=1e-14,
                             max_iter=5000)
        f = random(256 * 256)
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        self.assertRaises(KeyboardInterrupt, solver.solve, f)
        self.assertLess(solver.iterations, 5000)
        self.assertIs(signal.getsignal(signal.SIGINT), signal.default_int_handler)

    def test_closed_handles_are_refused(self):
        with operator("gaussian") as A:
            solver = htlr.Solver(A)
            self.assertRaises(TypeError, copy.copy, A)
        A.close()
        for attempt in A.apply, solver.solve, solver.precondition:
            self.assertRaisesRegex(htlr.ArgumentError, "closed", attempt, np.ones(SIZE))
        self.assertRaisesRegex(htlr.ArgumentError, "closed", solver.setup)


unittest.main()
