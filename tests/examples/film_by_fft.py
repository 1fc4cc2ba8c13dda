"""muMAG standard problem 4 in NumPy alone, as a check on apps/examples/mumag4.py.

    python3 film_by_fft.py CELLS newell|sampled

`newell` takes the demagnetising tensor from its closed form, and `sampled` from the sums over
points that MuMax3 uses. Lengths are in nanometres, and components are the first axis.
"""

import sys

import numpy as np

SIZE = np.array([500.0, 125.0, 3.0])
MU0_MS, EXCHANGE, DAMPING, GAMMA = 4e-7 * np.pi * 8e5, 2 * 1.3e-11 / 8e5 * 1e18, 0.02, 1.7595e11


def newell(shape, h):
    """K11, K22, K33 and K12 at every offset; in long doubles, as the differences cancel."""
    def asinh(a, b, c):
        return np.arcsinh(a / (np.hypot(b, c) + 1e-30))

    def f(x, y, z):
        return (y / 2 * (z * z - x * x) * asinh(y, x, z) + z / 2 * (y * y - x * x) * asinh(z, x, y)
                - x * y * z * np.arctan(y * z / (x * r + 1e-30)) + (3 * x * x - r * r) * r / 6)

    def g(x, y, z):
        return (x * y * z * asinh(z, x, y) - x * y * r / 3
                + sum(a / 6 * (3 * z * z - a * a) * asinh(b, a, z)
                      - z * a * a / 2 * np.arctan(b * z / (a * r + 1e-30))
                      for a, b in ((x, y), (y, x)))
                - z**3 / 6 * np.arctan(x * y / (z * r + 1e-30)))

    x, y, z = np.meshgrid(*(np.arange(-n, n + 1, dtype=np.longdouble) * side
                            for n, side in zip((*shape, 1), h)), indexing="ij")
    r = np.sqrt(x * x + y * y + z * z)
    K = np.array([f(x, y, z), f(y, z, x), f(z, x, y), g(x, y, z)])
    for axis in 1, 2, 3:
        K = np.diff(K, 2, axis)
    return (K[..., 0] / (4 * np.pi * h.prod())).astype(float)


def sampled(shape, h):
    """The same from point charges on the source's faces and points in the target. The target's are
    a sixth of the gap between the cells apart, and the charges half of that."""
    def points(counts, sides):
        axes = (((np.arange(n) + 0.5) / n - 0.5) * side for n, side in zip(counts, sides))
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)

    offsets = np.stack(np.meshgrid(*(np.arange(1 - n, n) for n in (*shape, 1)), indexing="ij"), -1)
    gaps = np.linalg.norm(np.maximum(abs(offsets) - 1, 0) * h, axis=-1, keepdims=True)
    counts = np.maximum(6 * h / np.where(gaps > 0, gaps, h.min()) + 0.5, 1).astype(int)
    K = np.zeros((*offsets.shape, 3))
    for count in np.unique(counts.reshape(-1, 3), axis=0):
        alike = (counts == count).all(axis=-1)
        for axis, normal in enumerate(np.eye(3)):
            face = points(np.where(normal, 1, 2 * count), h)
            for sign in 1, -1:
                pairs = (points(count, h)[:, None] - face - sign * normal * h / 2).reshape(-1, 3)
                d = offsets[alike][:, None] * h + pairs
                fields = d / (4 * np.pi * np.linalg.norm(d, axis=-1, keepdims=True)**3)
                K[alike, axis] += sign * h.prod() / h[axis] * fields.mean(axis=1)
    return np.array([K[:, :, 0, a, b] for a, b in ((0, 0), (1, 1), (2, 2), (0, 1))])


def cross(a, b):
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def unit(m):
    return m / np.linalg.norm(m, axis=0)


class Film:
    def __init__(self, cells, tensor=newell):
        self.shape = cells, cells // 4
        self.h = SIZE / (*self.shape, 1)
        padded = np.pad(tensor(self.shape, self.h), ((0, 0), (1, 0), (1, 0)))
        self.spectrum = MU0_MS * np.fft.rfft2(np.fft.ifftshift(padded, (1, 2))).real

    def field(self, m):
        (nx, ny), K = self.shape, self.spectrum
        M = np.fft.rfft2(m, (2 * nx, 2 * ny))
        stray = np.fft.irfft2([K[0] * M[0] + K[3] * M[1], K[3] * M[0] + K[1] * M[1], K[2] * M[2]])
        wide = np.pad(m, ((0, 0), (1, 1), (1, 1)), "edge")
        around = wide[:, 2:, 1:-1] + wide[:, :-2, 1:-1] + wide[:, 1:-1, 2:] + wide[:, 1:-1, :-2]
        return stray[:, :nx, :ny] + EXCHANGE / self.h[0]**2 * (around - 4 * m)

    def relax(self):
        m = unit(np.multiply.outer([1, 0.1, 0], np.ones(self.shape)))
        step, slope = 0.01, cross(cross(m, self.field(m)), m)
        while abs(slope).max() > 1e-8:
            moved = unit(m + step * slope)
            change = slope - cross(cross(moved, self.field(moved)), moved)
            step = abs(np.vdot(moved - m, change)) / np.vdot(change, change)
            m, slope = moved, slope - change
        return m

    def rate(self, m):
        torque = cross(m, self.field(m) + np.reshape([-24.6e-3, 4.3e-3, 0], (3, 1, 1)))
        return -GAMMA / (1 + DAMPING**2) * (torque + DAMPING * cross(m, torque))

    def reverse(self, m):
        """By the three-eighths rule of Runge and Kutta."""
        steps = max(1000, self.shape[0]**2 // 6)
        dt = 1e-9 / steps
        for _ in range(steps):
            a = dt * self.rate(m)
            b = dt * self.rate(m + a / 3)
            c = dt * self.rate(m - a / 3 + b)
            m = unit(m + (a + 3 * b + 3 * c + dt * self.rate(m + a - b + c)) / 8)
        return m


if __name__ == "__main__":
    film = Film(int(sys.argv[1]), {"newell": newell, "sampled": sampled}[sys.argv[2]])
    relaxed = film.relax()
    for name, state in ("relaxed", relaxed), ("after 1 ns", film.reverse(relaxed)):
        print(f"{name}:", *(f"{mean:.5f}" for mean in state.mean(axis=(1, 2))))
