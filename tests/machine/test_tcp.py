"""Ranks that talk over TCP, on the loopback interface, get what one rank gets."""

import subprocess
import sys
import tempfile

import numpy as np

mpirun, htlr = sys.argv[1:]
TCP = [mpirun, "-n", "3", "--mca", "btl", "tcp,self", "--mca", "btl_tcp_if_include", "lo"]
PROBLEM = ["--grid", "200x136", "--kernel", "laplace", "--quiet"]

with tempfile.TemporaryDirectory() as folder:
    for command, bound in ((["apply", "--in", "random"], 1e-12),
                           (["solve", "--rhs", "random", "--rtol", "1e-11"], 1e-7)):
        for launcher, name in ([], "alone"), (TCP, "tcp"):
            subprocess.run([*launcher, htlr, *command, *PROBLEM, "--out", f"{folder}/{name}.npy"],
                           check=True)
        alone, tcp = np.load(f"{folder}/alone.npy"), np.load(f"{folder}/tcp.npy")
        assert np.linalg.norm(tcp - alone) <= bound * np.linalg.norm(alone), command
