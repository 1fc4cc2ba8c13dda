"""Where the ranks run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ._errors import ArgumentError
from ._library import Handle, fortran_handle, query, text

# In the order of the C library's enumeration.
RESOURCES = ("nodes", "node_ranks", "node_cores", "cores", "threads", "l1_bytes", "l2_bytes",
             "memory_bytes")


@dataclass(frozen=True)
class Machine:
    """As one rank sees it.

    `nodes` counts those of the communicator, and `node_ranks` its ranks on this one. The job may
    use `node_cores` there, and this rank `cores`: the CPUs in `binding`. An operator would run
    `threads` with the vector instructions `simd`, and may take `memory_bytes`. `warning` says if
    threads crowd each other or leave cores idle.
    """

    nodes: int
    node_ranks: int
    node_cores: int
    cores: int
    threads: int
    l1_bytes: int
    l2_bytes: int
    memory_bytes: int
    topology: str
    binding: str
    simd: str
    warning: str | None


def machine(*, comm: Any = None, threads: int = 0) -> Machine:
    """What an Operator with these options would find. Collective."""
    with Handle("machine_destroy", "machine_create_fint", fortran_handle(comm), threads,
                comm=comm) as handle:
        simd = text("simd")
        if not simd:
            raise ArgumentError(text("error_message"))
        resources = {name: query("machine_resource", handle, which)
                     for which, name in enumerate(RESOURCES)}
        return Machine(**resources, topology=text("machine_topology", handle),
                       binding=text("machine_binding", handle), simd=simd,
                       warning=text("machine_warning", handle) or None)
