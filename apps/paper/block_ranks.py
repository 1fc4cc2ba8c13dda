"""Section 5.1: the error of one block against its rank, by interpolation, SVD and STHOSVD.

A block is a tensor with the target's axes first and the source's after them. Errors are relative,
in the Frobenius norm, for the ranks p = 1, 2, ... along an axis; the SVD gets rank p^d.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BOX_SIDE = 0.25


@dataclass(frozen=True)
class Block:
    """Two boxes of `points`^`dim` cells, the second `shift` boxes along the first axis."""

    dim: int
    kernel: str
    shift: int
    points: int

    def centres(self) -> Array:
        """The cell centres along a side of a box."""
        return (np.arange(self.points, dtype=np.float64) + 0.5) * BOX_SIDE / self.points

    def sample(self, line: Array) -> Array:
        """The kernel between the tensor grids that `line` spans in the two boxes."""
        squared: Array = np.zeros((1,) * 2 * self.dim)
        for axis in range(self.dim):
            offset = line[:, None] - line[None, :] - (self.shift * BOX_SIDE if axis == 0 else 0)
            shape = [1] * 2 * self.dim
            shape[axis] = shape[self.dim + axis] = len(line)
            squared = squared + offset.reshape(shape) ** 2
        if self.kernel == "gaussian":
            return np.asarray(np.exp(-squared / (2 * self.dim)))
        return np.asarray((-np.log(squared) if self.dim == 2 else squared**-0.5) / (4 * np.pi))


def interpolation_error(block: Block, exact: Array, rank: int) -> float:
    """Chebyshev interpolation in every coordinate of target and source."""
    nodes = BOX_SIDE * (1 + np.cos(np.pi * (np.arange(rank) + 0.5) / rank)) / 2
    lagrange = np.ones((rank, block.points))
    for own in range(rank):
        for other in np.delete(nodes, own):
            lagrange[own] *= (block.centres() - other) / (nodes[own] - other)
    tensor = block.sample(nodes)
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, lagrange, axes=(0, 0))
    return float(np.linalg.norm(tensor - exact) / np.linalg.norm(exact))


def svd_errors(block: Block, exact: Array, ranks: range) -> list[float]:
    """The best approximation by a matrix of rank p^d."""
    size = block.points**block.dim
    # Mirroring the target makes the matrix symmetric, and eigenvalues cost far less than an SVD.
    mirrored = exact[::-1].reshape(size, size)
    squares = np.sort(np.linalg.eigvalsh(mirrored) ** 2)[::-1]
    return [float(np.sqrt(squares[rank**block.dim:].sum() / squares.sum())) for rank in ranks]


def first_mode_svd(tensor: Array) -> tuple[Array, Array]:
    """The singular values and vectors of the first mode. A Gram matrix would halve the digits."""
    triangle = np.linalg.qr(tensor.reshape(len(tensor), -1).T, mode="r")
    _, values, vectors = np.linalg.svd(np.asarray(triangle), full_matrices=False)
    return values, vectors


def sthosvd_errors(exact: Array, ranks: range) -> list[float]:
    """Truncates one mode after another. The parts that are cut off are orthogonal to each other."""
    first = first_mode_svd(exact)
    errors = []
    for rank in ranks:
        core, lost = exact, 0.0
        for mode in range(exact.ndim):
            values, vectors = first_mode_svd(core) if mode else first
            lost += float(np.sum(values[rank:] ** 2))
            core = np.tensordot(core, vectors[:rank], axes=(0, 1))
        errors.append(float(np.sqrt(lost) / np.linalg.norm(exact)))
    return errors


def errors_by_method(block: Block) -> dict[str, list[float]]:
    """For the ranks from 1 to half the points along a side."""
    exact = block.sample(block.centres())
    ranks = range(1, block.points // 2 + 1)
    return {
        "interpolation": [interpolation_error(block, exact, rank) for rank in ranks],
        "STHOSVD": sthosvd_errors(exact, ranks),
        "SVD": svd_errors(block, exact, ranks),
    }
