"""Refusing a mesh whose factors will not fit in memory, before the work on it starts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from .._checks import require_memory
from .._memory import room_in_process, room_on_node
from .._parallel import failing_together

# A graph partitioner finds smaller separators than planes do, most of all on unstructured meshes.
_SHARE_OF_PLANE_CUTS = 0.5
# The layout, the matrices and MUMPS's tables. One step on an interval takes 1100, the least seen.
_BYTES_PER_UNKNOWN = 800
# So many cells stand for a piece of the mesh when its median is sought.
_SAMPLE = 1000

_ranks_on_node: ContextVar[int] = ContextVar("ranks_on_node", default=0)


@contextmanager
def sharing_memory(comm: MPI.Comm, busy: float = math.inf) -> Iterator[None]:
    """Inside, each rank of `comm` is taken to hold a copy or its team's share of one. Collective.

    No more than `busy` ranks have work.
    """
    token = _ranks_on_node.set(int(min(_count_on_node(comm), busy)))
    try:
        yield
    finally:
        _ranks_on_node.reset(token)


def require_copies_fit(what: str, each: float, team: MPI.Comm) -> None:
    """Each team on this node needs `each` bytes, spread over its ranks. Collective in the team."""
    ranks, per_rank = max(_ranks_on_node.get(), _count_on_node(team)), each / team.size
    if ranks > team.size:
        what += f", in {ranks / team.size:.3g} copies on this node,"
    remedy = (
        "Use a coarser mesh, or fewer ranks on a node. Or spread the mesh over more ranks or "
        "nodes, with ranks_per_solve in a sweep or diagram, or with follow_path."
    )
    with failing_together(team):
        require_memory(what, ranks * per_rank, remedy, per_rank)


def require_factors_fit(space: fem.FunctionSpace) -> None:
    """Collective on the space's communicator."""
    unknowns = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    needed = 8 * factor_entries(space) + _BYTES_PER_UNKNOWN * unknowns
    require_copies_fit(f"The matrix and factors for {unknowns:,} unknowns", needed, space.mesh.comm)


@contextmanager
def explaining_lack_of_memory() -> Iterator[None]:
    """Around the building of a mesh, where DOLFINx says no more than std::bad_alloc."""
    room, where = min(room_on_node(), room_in_process())
    try:
        yield
    except (MemoryError, ValueError) as error:
        # Beyond the address space, C++ throws std::length_error, which arrives as a ValueError.
        is_lack = isinstance(error, MemoryError) or str(error).startswith("vector::")
        if not is_lack or "is available" in str(error):  # a refusal has said it all
            raise
        raise MemoryError(
            f"The mesh and its space do not fit in the {max(room, 0) / 1e9:,.1f} GB of memory "
            f"available {where}. Use a coarser mesh or a lower degree."
        ) from error


def factor_entries(space: fem.FunctionSpace) -> float:
    """A low estimate of the entries in MUMPS's LDLᵀ factors. LU has twice as many. Collective."""
    return _SHARE_OF_PLANE_CUTS * _dissected_entries(space)


def _dissected_entries(space: fem.FunctionSpace) -> float:
    """The entries of L under nested dissection by planes, from one piece at each level.

    A separator of s unknowns, in a piece that borders b unknowns of earlier separators, adds
    s²/2 + s·b. The sum grows as n·log n on a square and as n^(4/3) on a cube, and follows beams,
    plates and shells too. Unknowns that cells do not share are not counted.
    """
    domain, dofmap, comm = space.mesh, space.dofmap, space.mesh.comm
    cell_map, owned = domain.topology.index_map(domain.topology.dim), dofmap.index_map.size_local
    # A component of a vector space numbers single values, where its index map numbers blocks.
    dofs = dofmap.list[: cell_map.size_local] // (dofmap.index_map_bs // dofmap.bs)
    # Unlike its midpoint, a cell's far end puts a whole layer of a regular mesh on one side.
    ends = np.full((domain.geometry.dim + 1, len(dofs)), -np.inf)
    for end, x in zip(ends[:-1], domain.geometry.x.T, strict=False):
        for corner in domain.geometry.dofmaps[0][: len(dofs)].T:
            np.maximum(end, x[corner], out=end)
    # DOLFINx numbers cells front by front, which gives a cut where cells are stretched askew.
    ends[-1] = np.arange(*cell_map.local_range)
    marks = la.vector(dofmap.index_map, dtype=np.float32)

    def touched(cells: np.ndarray) -> np.ndarray:
        marks.array[:] = 0
        marks.array[cells] = 1
        marks.scatter_reverse(la.InsertMode.add)
        return marks.array[:owned] > 0

    def count(chosen: np.ndarray) -> int:
        return comm.allreduce(int(np.count_nonzero(chosen)))

    entries, cells, eliminated = 0.0, cell_map.size_global, np.zeros(owned, bool)
    while cells > 1:
        cuts = []
        for end in ends:
            near = end <= _median(end, cells, comm)
            if 0 < (kept := count(near)) < cells:
                separator = touched(dofs[near]) & touched(dofs[~near]) & ~eliminated
                # A small cut is worth little if it leaves nearly all on one side.
                cuts.append((count(separator) / (kept * (cells - kept)), kept, near, separator))
        if not cuts:
            break
        _, kept, near, separator = min(cuts, key=lambda cut: cut[0])
        size, border = count(separator), count(touched(dofs) & eliminated)
        entries += cell_map.size_global / cells * size * (size / 2 + border)
        eliminated |= separator
        dofs, ends, cells = dofs[near], ends[:, near], kept
    return entries * dofmap.bs**2


def _median(values: np.ndarray, total: int, comm: MPI.Comm) -> float:
    # At random, since a stride may fall in step with the rows of a regular mesh.
    chosen = np.random.default_rng(0).choice(
        len(values), min(math.ceil(_SAMPLE * len(values) / total), len(values)), replace=False
    )
    sample = np.sort(np.concatenate(comm.allgather(values[chosen])))
    return float(sample[(len(sample) - 1) // 2])


def _count_on_node(comm: MPI.Comm) -> int:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return node.size
    finally:
        node.Free()
