"""What a mesh file holds, whatever its format."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

UNTAGGED = np.iinfo(np.int64).max  # Above every tag, so it loses wherever the lowest tag wins.


class BadMeshError(ValueError):
    """A fault in a file, worded to follow the file's name: the cause, then the remedy."""


@dataclass(frozen=True)
class Block:
    """Elements of one type.

    Attributes:
        kind: The type under meshio's name, such as "triangle6".
        nodes: For each element, its rows in the array of points, corners first.
        tags: For each element, its tag or `UNTAGGED`.
    """

    kind: str
    nodes: NDArray[np.int64]
    tags: NDArray[np.int64]


@dataclass(frozen=True)
class Contents:
    """A file's mesh as stored: unchecked, and with any repeats.

    Attributes:
        points: One row of coordinates for each node.
        blocks: The elements of every dimension, in the file's order.
        ordering: Whose convention orders the nodes within an element.
        groups: The dimension and tag of each named group.
        omissions: What the reader left out that the user should hear of.
    """

    points: NDArray[np.float64]
    blocks: list[Block]
    ordering: Literal["gmsh", "vtk"]
    groups: dict[str, tuple[int, int]] = field(default_factory=dict)
    omissions: list[str] = field(default_factory=list)
