"""Finds the charge on the unit square that holds it at potential 1, on any number of ranks."""

import numpy as np
from mpi4py import MPI

import htlr

comm = MPI.COMM_WORLD
A = htlr.Operator((96, 96), "laplace", tol=1e-9, comm=comm)
solver = htlr.Solver(A)
density = solver.solve(np.ones(A.local_shape))
charge = comm.allreduce(density.sum()) / A.global_size
if comm.rank == 0:
    print(f"{solver.iterations} iterations, charge {charge:.3f}")
