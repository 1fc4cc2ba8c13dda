"""The Python package on three ranks."""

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

    def test_a_failure_on_one_rank_is_raised_on_all(self):
        A, odd = operator(), world.rank == 1
        with self.assertRaisesRegex(htlr.ArgumentError, "shape"):
            A @ np.ones(A.local_size + odd)
        with self.assertRaisesRegex(htlr.ArgumentError, "laplase"):
            operator("laplase" if odd else "laplace")
        with self.assertRaises(ZeroDivisionError if odd else htlr.KernelError):
            operator(lambda x, y: 1 / (not odd))
        with self.assertRaisesRegex(htlr.ArgumentError, "whole vectors"):
            A.as_linear_operator()
        with self.assertRaisesRegex(htlr.ArgumentError, "MPI_COMM_NULL"):
            operator(comm=MPI.COMM_NULL)


if not unittest.main(exit=False, failfast=True).result.wasSuccessful():
    world.Abort(1)
