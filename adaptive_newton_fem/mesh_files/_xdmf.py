"""XDMF files: finding the mesh and its tags among the grids, whatever their names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ._contents import UNTAGGED, BadMeshError, Block, Contents
from ._tidy import dimension
from ._xdmf_data import number_type, read_items
from ._xdmf_topology import split_topology


def parse_xdmf(data: bytes, folder: Path) -> Contents:
    """Read the bytes of an XDMF file whose data files are in `folder`."""
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise BadMeshError(
            f"is truncated or is not valid XML ({error}); copy or export it again."
        ) from None
    if root.tag != "Xdmf":
        raise BadMeshError("is XML but not XDMF; convert it with `meshio convert FILE out.xdmf`.")
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    geometry = _only_geometry(grids)
    topologies = {grid: grid.findall("Topology/DataItem")[0] for grid in grids}
    attributes = {grid: _cell_attributes(grid) for grid in grids}
    items = [item for named in attributes.values() for item in named.values()]
    arrays = read_items([geometry[0], *topologies.values(), *items], folder)

    blocks: list[Block] = []
    omissions = []
    tagged_by: dict[int, tuple[Element, str]] = {}
    for grid in grids:
        runs = split_topology(grid.findall("Topology")[0], arrays[topologies[grid]])
        sizes = [len(nodes) for _, nodes in runs]
        sets = _tag_sets(attributes[grid], arrays, sum(sizes))
        for (kind, nodes), end in zip(runs, np.cumsum(sizes), strict=True):
            tags = np.full(len(nodes), UNTAGGED)
            for name, values in sets.items():
                first = tagged_by.setdefault(dimension(kind), (grid, name))
                if first == (grid, name):
                    tags = values[end - len(nodes) : end]
                else:
                    omissions.append(
                        f"The tags {name!r} are left out: a mesh has one set for each dimension, "
                        f"and {first[1]!r} comes first. Read them with dolfinx.io.XDMFFile."
                    )
            blocks.append(Block(kind, nodes, tags))
    points = arrays[geometry[0]].astype(np.float64).reshape(-1, len(_layout(geometry)))
    return Contents(points, blocks, "vtk", omissions=list(dict.fromkeys(omissions)))


def _grids(parent: Element) -> Iterator[Element]:
    """Yield the grids that list elements. A time series counts as its first step."""
    children = parent.findall("Grid")
    for grid in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        if grid.find("Topology/DataItem") is not None:
            yield grid
        yield from _grids(grid)


def _only_geometry(grids: list[Element]) -> Element:
    """Return the one Geometry. Grids of tags refer to it or repeat it."""
    distinct = {
        (geometry[0].text or "").strip(): (grid.get("Name"), geometry)
        for grid in grids
        for geometry in grid.findall("Geometry[DataItem]")
    }
    if not distinct:
        raise BadMeshError(
            "has no grid that lists both nodes and cells; export the mesh as an unstructured grid."
        )
    if len(distinct) > 1:
        names = ", ".join(repr(name) for name, _ in distinct.values())
        raise BadMeshError(f"holds several meshes ({names}); write each to a file of its own.")
    ((_, geometry),) = distinct.values()
    return geometry


def _layout(geometry: Element) -> str:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("X", "XY", "XYZ"):
        raise BadMeshError(f"has the unsupported geometry type {layout}; export it as XY or XYZ.")
    return layout


def _cell_attributes(grid: Element) -> dict[str, Element]:
    """Return the data of the grid's cell attributes by name."""
    return {
        attribute.get("Name", ""): item
        for attribute in grid.findall("Attribute[@Center='Cell']")
        for item in attribute.findall("DataItem")
    }


def _tag_sets(
    attributes: dict[str, Element], arrays: dict[Element, NDArray[Any]], count: int
) -> dict[str, NDArray[np.int64]]:
    """Return the attributes that are tags of `count` elements, and not fields."""
    # Gmsh's entities are not groups.
    sets = {
        name: arrays[item].ravel().astype(np.int64)
        for name, item in attributes.items()
        if name != "gmsh:geometrical" and _are_tags(arrays[item], count)
    }
    if (physical := sets.pop("gmsh:physical", None)) is not None:
        # Zero means "in no group" to Gmsh, but is a tag like any other to DOLFINx.
        sets = {"gmsh:physical": np.where(physical == 0, UNTAGGED, physical)} | sets
    # Tags are sometimes stored as floats, but beside integers such an array is a field.
    return {name: v for name, v in sets.items() if number_type(attributes[name]) != "Float"} or sets


def _are_tags(values: NDArray[Any], count: int) -> bool:
    whole = (values == np.round(values)) & (np.abs(values) <= np.iinfo(np.int32).max)
    return values.size == count and bool(whole.all())
