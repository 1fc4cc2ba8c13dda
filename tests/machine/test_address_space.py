"""Under any limit on address space the command gives the right answer or says that memory is short.

Usage: test_address_space.py HTLR
"""

import os
import resource
import subprocess
import sys
import tempfile

import numpy as np

SOLVE = "solve --grid 32x28 --kernel laplace --rhs 1 --tol 1e-10 --threads 3 --quiet".split()
LIMITS = {
    resource.RLIMIT_AS: [100, 200, 310, 340, 370, 400, 500, 650, 1200, 3000],
    resource.RLIMIT_DATA: [20, 150, 280, 350, 500, 3000],
}


def solve(path: str, kind: int, megabytes: int) -> "subprocess.CompletedProcess[str]":
    def restrict() -> None:
        if megabytes:
            resource.setrlimit(kind, (megabytes * 1024000, megabytes * 1024000))

    return subprocess.run(
        [sys.argv[1], *SOLVE, "--out", path],
        preexec_fn=restrict,
        env={**os.environ, "OMP_NUM_THREADS": "3", "OMP_STACKSIZE": "100M", "GLIBC_TUNABLES": ""},
        capture_output=True,
        text=True,
        timeout=120,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "u.npy")
        solve(path, resource.RLIMIT_AS, 0).check_returncode()
        expected = np.load(path)
        for kind, sizes in LIMITS.items():
            for megabytes in sizes:
                run = solve(f"{path}.{kind}.{megabytes}.npy", kind, megabytes)
                told = f"limit {kind} of {megabytes} MB: status {run.returncode}, {run.stderr}"
                if run.returncode == 0:
                    error = np.load(f"{path}.{kind}.{megabytes}.npy") - expected
                    assert np.linalg.norm(error) <= 1e-8 * np.linalg.norm(expected), told
                    continue
                assert megabytes < sizes[-1], told
                if run.returncode == 127:
                    assert "error while loading shared libraries" in run.stderr, told
                else:
                    assert run.returncode in (1, 2), told
                    assert run.stderr.startswith("htlr: ") and "memory" in run.stderr, told


if __name__ == "__main__":
    main()
