"""The Python package on three ranks."""

import multiprocessing
import tempfile
import unittest

import numpy as np
from mpi4py import MPI

import htlr
from dense import BOX, SHAPE, SIZE, assert_close, kernel, matrix

world = MPI.COMM_WORLD
K = matrix(kernel)
U = np.random.default_rng(2).standard_normal(SIZE)


def operator(k=kernel, comm=world, **options):
    return htlr.Operator(SHAPE, k, box=BOX, tol=1e-10, comm=comm, **options)


class Distributed(unittest.TestCase):
    def test_each_distribution(self):
        shuffled = np.random.default_rng(3).permutation(SIZE)
        for indices in (None, (range(100, SIZE), range(0), range(100))[world.rank],
                        (shuffled[:7], shuffled[7:], [])[world.rank]):
            A = operator(local_indices=indices, diag=1)
            mine = A.indices()
            if indices is not None:
                self.assertEqual(mine.tolist(), list(indices))
            assert_close(A @ U[mine], (U + K @ U)[mine])
            assert_close(htlr.solve(A, (U + K @ U)[mine], rtol=1e-11), U[mine])

    def test_a_rank_with_as_many_cells_as_components(self):
        mine = (range(2), range(2, 2), range(2, SIZE))[world.rank]
        pair = htlr.Kernel(lambda x, y: kernel(x, y)[:, None, None] * np.eye(2), shape=(2, 2))
        A = operator(pair, local_indices=mine, left=[1, 3])
        u = np.outer(U, [1, -1])
        assert_close(A @ u[mine], (K @ u * [1, 3])[mine])

    def test_levels_and_phases(self):
        A = htlr.Operator((64, 32), "gaussian", fixed_rank=(3, 8, "weak"), comm=world)
        root, *_, leaf = A.view()
        self.assertEqual((root.sides, leaf.sides, leaf.basis, leaf.backend, leaf.error_share),
                         ((64, 32), (8, 8), 9, "shared", 0))
        self.assertEqual(world.allgather(A.view()), 3 * [A.view()])
        with A.timing() as idle:
            pass
        with A.timing() as busy:
            A @ np.ones(A.local_shape)
        self.assertEqual(idle, dict(contraction=0, near=0, far=0, waiting=0, expansion=0))
        self.assertGreater(busy["near"], 0)

    def test_boxes_and_files(self):
        rows = (range(1, 20), range(0), range(1))[world.rank]
        A = operator(local_box=(rows, range(13)))
        whole = U.reshape(SHAPE)
        mine = whole[rows.start:rows.stop]
        assert_close(A @ mine, (K @ U).reshape(SHAPE)[rows.start:rows.stop])
        with tempfile.TemporaryDirectory() as own:
            path = world.bcast(own) + "/u.npy"
            for given, kept in (mine, whole), (mine.reshape(1, -1), whole[None]):
                A.write(path, given)
                assert_close(np.load(path), kept, 0)
                assert_close(A.read(path).ravel(), mine.ravel(), 0)
            with self.assertRaises(TypeError if world.rank == 1 else htlr.ArgumentError):
                A.read(None if world.rank == 1 else path)

    def test_the_plan_and_the_machine(self):
        options = dict(tol=1e-4, threads=1, box=BOX)
        planned = htlr.plan((96, 40), "laplace", 3, **options)
        A = htlr.Operator((96, 40), "laplace", comm=world, **options)
        figures = A.figures()
        for key in "max_neighbours", "max_received_values", "flops", "levels", "threads":
            self.assertEqual(planned.figures[key], figures[key])
        self.assertEqual([(row.sides, row.flops) for row in planned.view],
                         [(row.sides, row.flops) for row in A.view()])
        self.assertEqual(htlr.machine(comm=world).node_ranks, 3)

    def test_ranks_without_cells(self):
        A = htlr.Operator((1, 1), lambda x, y: 2.0, comm=world)
        assert_close(A @ np.ones(A.local_shape), np.full(A.local_shape, 2))
        assert_close(A @ np.ones((A.local_size, 4)), np.full((A.local_size, 4), 2))

    def test_one_complex_part_makes_the_vector_complex(self):
        A = operator()
        mine = A.indices()
        whole = U.astype(complex)
        whole[world.bcast(mine)] *= 1j
        assert_close(A @ (whole if world.rank == 0 else U)[mine], (K @ whole)[mine])

    def test_sub_communicators_and_none(self):
        for comm in world.Split(world.rank % 2), None:
            A = operator(comm=comm)
            assert_close(A @ U[A.indices()], (K @ U)[A.indices()])

    def test_products_without_comparison(self):
        class Counting(MPI.Intracomm):
            reductions = 0

            def allreduce(self, *arguments, **options):
                self.reductions += 1
                return super().allreduce(*arguments, **options)

        for compare in False, True:
            A = operator(comm=Counting(world), compare=compare)
            before = A.comm.reductions
            assert_close(A @ U[A.indices()], (K @ U)[A.indices()])
            self.assertEqual(A.comm.reductions > before, compare)

    def test_a_forked_child_is_told_the_cure(self):
        A = operator()

        def attempt():
            for call in operator, lambda: A @ U[A.indices()], lambda: htlr.Solver(A):
                self.assertRaisesRegex(htlr.ArgumentError, "without comm", call)

        child = multiprocessing.get_context("fork").Process(target=attempt, daemon=True)
        child.start()
        child.join(100)
        self.assertEqual(child.exitcode, 0)

    def test_a_failure_on_one_rank_is_raised_on_all(self):
        A, odd = operator(), world.rank == 1
        with self.assertRaisesRegex(htlr.ArgumentError, "shape"):
            A @ np.ones(A.local_size + odd)
        with self.assertRaisesRegex(htlr.ArgumentError, "laplase"):
            operator("laplase" if odd else "laplace")
        with self.assertRaisesRegex(htlr.ArgumentError, "disagree on the imaginary part"):
            operator(f"helmholtz:k=2+{1 + odd}i")
        with self.assertRaises(ZeroDivisionError if odd else htlr.KernelError):
            operator(lambda x, y: 1 / (not odd))
        with self.assertRaises(ZeroDivisionError if odd else htlr.ArgumentError):
            htlr.Operator((64, 64), "laplace", comm=world, storage="per-block", tol=1e-2,
                          progress=lambda activity, fraction: 1 / (not odd))
        u = np.ones(A.local_size)
        for words, attempt in (
                ("backward", lambda: A.check(u, u, mode="backward" if odd else "forward")),
                ("out of range", lambda: A.check(u, u, rows=2**(64 * odd))),
                ("null", lambda: htlr.Mesh.read("a\0.msh" if odd else "a.msh", comm=world)),
                ("out of range", lambda: htlr.machine(comm=world, threads=2**(32 * odd)))):
            self.assertRaisesRegex(htlr.ArgumentError, words, attempt)
        with self.assertRaisesRegex(htlr.ArgumentError, "whole vectors"):
            A.as_linear_operator()
        with self.assertRaisesRegex(htlr.ArgumentError, "MPI_COMM_NULL"):
            operator(comm=MPI.COMM_NULL)


if not unittest.main(exit=False, failfast=True).result.wasSuccessful():
    world.Abort(1)
