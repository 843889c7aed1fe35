"""The elements of an XDMF Topology."""

from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type
from numpy.typing import NDArray

from ._contents import BadMeshError

type _Run = tuple[str, NDArray[np.int64]]

_KINDS = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}


def split_topology(topology: Element, array: NDArray[Any]) -> list[_Run]:
    """Return the runs of elements of one type, each as meshio's name and the rows of nodes."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    if np.any(array != np.round(array)) or not np.isfinite(array).all():
        raise ValueError("a node number is not a whole number")
    numbers, base = array.astype(np.int64), int(topology.get("BaseOffset", 0))
    if name.lower() == "mixed":
        return [(kind, nodes - base) for kind, nodes in _split_mixed(numbers.ravel().tolist())]
    if name.lower() not in _KINDS:
        raise _unsupported(name)
    kind = _KINDS[name.lower()]
    width = num_nodes_per_cell[kind]
    if numbers.ndim == 2 and numbers.shape[1] not in (1, width):
        raise _unsupported(f"{name} with {numbers.shape[1]} nodes")
    return [(kind, numbers.reshape(-1, width) - base)]


def _split_mixed(numbers: list[int]) -> list[_Run]:
    # meshio writes points and second-order elements in this form, but cannot read them back.
    elements, position = [], 0
    while position < len(numbers):
        if numbers[position] not in xdmf_idx_to_meshio_type:
            raise _unsupported(f"{numbers[position]} in XDMF's numbering")
        kind = xdmf_idx_to_meshio_type[numbers[position]]
        width = num_nodes_per_cell[kind]
        if kind in ("vertex", "line"):  # These two state their number of nodes.
            position += 1
            if numbers[position] != width:
                raise _unsupported(f"{kind} with {numbers[position]} nodes")
        elements.append((kind, numbers[position + 1 : position + 1 + width]))
        position += 1 + width
    if position != len(numbers):
        raise ValueError("the last element is cut short")
    return [
        (kind, np.array([nodes for _, nodes in run], dtype=np.int64))
        for kind, run in groupby(elements, key=lambda element: element[0])
    ]


def _unsupported(name: str) -> BadMeshError:
    return BadMeshError(
        f"has the unsupported cell type {name}; export an unstructured mesh of lines, triangles, "
        "quadrilaterals, tetrahedra or hexahedra, of first or second order."
    )
