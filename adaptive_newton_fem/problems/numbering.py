"""Numbers for cells and degrees of freedom that no partition of the mesh changes."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh


def cell_dofs(space: fem.FunctionSpace) -> np.ndarray:
    """The degrees of freedom of each cell, with blocks written out."""
    blocks, size = space.dofmap.list, space.dofmap.bs
    return (blocks[:, :, None] * size + np.arange(size)).reshape(
        len(blocks), blocks.shape[1] * size
    )


def dof_positions(space: fem.FunctionSpace) -> np.ndarray:
    """Number the local degrees of freedom by their first use in the input cells. Collective."""
    index_map, size = space.dofmap.index_map, space.dofmap.index_map_bs
    blocks = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    global_dofs = (blocks[:, None] * size + np.arange(size)).ravel()
    origins = cell_origins(space.mesh)
    uses = gathered(space.mesh.comm, origins, global_dofs[cell_dofs(space)[: origins.size]])
    _, first_use = np.unique(uses, return_index=True)
    return np.argsort(np.argsort(first_use))[global_dofs]


def gathered(comm: MPI.Comm, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The array with `values` at `places`, from all ranks and on all ranks. Collective."""
    pieces = comm.allgather((places, values))
    length = max(int(where.max(initial=-1)) for where, _ in pieces) + 1
    whole = np.zeros((length, *values.shape[1:]), values.dtype)
    for where, piece in pieces:
        whole[where] = piece
    return whole


def scalar_components(space: fem.FunctionSpace) -> Iterator[tuple[fem.FunctionSpace, np.ndarray]]:
    """Each scalar component's own space, and where its degrees of freedom lie in `space`."""
    if space.num_sub_spaces == 0:
        index_map = space.dofmap.index_map
        yield space, np.arange(index_map.size_local + index_map.num_ghosts)
    for index in range(space.num_sub_spaces):
        part, dofs = space.sub(index).collapse()
        for scalar_space, inner_dofs in scalar_components(part):
            yield scalar_space, np.ravel(dofs)[inner_dofs]


def cell_origins(domain: mesh.Mesh) -> np.ndarray:
    """The number of each owned cell in the input of the mesh. Collective."""
    owned = domain.topology.index_map(domain.topology.dim).size_local
    try:
        return np.asarray(domain.topology.original_cell_index)[:owned]
    except RuntimeError:  # a submesh has no input order, so its cells are sorted by their nodes
        nodes = np.asarray(domain.geometry.input_global_indices)[domain.geometry.dofmaps[0][:owned]]
        pieces = domain.comm.allgather(nodes)
        ranks = np.argsort(np.lexsort(np.sort(np.concatenate(pieces), axis=1).T))
        start = sum(map(len, pieces[: domain.comm.rank]))
        return ranks[start : start + owned]


def whole_mesh(domain: mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the cells in their input order, on every rank. Collective."""
    comm, geometry, origins = domain.comm, domain.geometry, cell_origins(domain)
    node_ids = np.asarray(geometry.input_global_indices)
    cells = gathered(comm, origins, node_ids[geometry.dofmaps[0][: origins.size]])
    used_ids, cells = np.unique(cells, return_inverse=True)
    return gathered(comm, node_ids, geometry.x[:, : geometry.dim])[used_ids], cells
