"""The regions of a mesh, by the names and numbers that its file gives them."""

from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags, meshtags


class Groups(dict):
    """`physical_groups`, with an error that lists the names."""

    joined: frozenset[str] = frozenset()  # the names that periodic sides have lost

    def __missing__(self, name: object) -> Any:
        raise KeyError(_no_such_name(name, self))


def region(data: MeshData, key: str | int) -> tuple[int, np.ndarray]:
    """The dimension and this rank's entities of a named group, or of a facet tag. Collective."""
    dim, tag = data.mesh.topology.dim - 1, key
    if isinstance(key, str):
        if key not in data.physical_groups:
            raise ValueError(_no_such_name(key, data.physical_groups))
        dim, tag = data.physical_groups[key]
    every = data.cell_tags, data.facet_tags, data.ridge_tags, data.peak_tags
    tags = next((one for one in every if one is not None and one.dim == dim), None)
    if tags is None or tag not in (numbers := tag_numbers(tags, data.mesh.comm)):
        if isinstance(key, str):
            raise ValueError(f"The mesh's group {key!r} is empty, or lies within another group.")
        listed = "none" if tags is None else ", ".join(map(str, numbers))
        raise ValueError(f"No facet of the mesh has the tag {key}. Its facets' tags are: {listed}.")
    return dim, tags.find(tag)


def tag_numbers(tags: MeshTags, comm: Any) -> list[int]:
    """Those that occur on any rank."""
    return np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))).tolist()


def _no_such_name(name: object, groups: dict) -> str:
    if name in getattr(groups, "joined", ()):
        return f"{name!r} lies on a periodic side, which is no boundary. Leave it or the axis out."
    remedy = f"Its names are: {', '.join(groups)}." if groups else "It has none, so use numbers."
    return f"The mesh has no group named {name!r}. {remedy}"


def local_tags(mesh: Mesh, dim: int, table: np.ndarray, name: str) -> MeshTags:
    """Turn rows of (cell in the file, entity within it, tag) into this rank's tags. Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim, dim)
    topology.create_connectivity(dim, topology.dim)
    original = topology.original_cell_index
    in_file, within, values = table[np.isin(table[:, 0], original)].T
    order = np.argsort(original)
    cells = order[np.searchsorted(original, in_file, sorter=order)]
    links = topology.connectivity(topology.dim, dim)
    entities, first = np.unique(links.array[links.offsets[cells] + within], return_index=True)
    tags = meshtags(mesh, dim, entities, values[first].astype(np.int32))
    tags.name = name
    return tags
