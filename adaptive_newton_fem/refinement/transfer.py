"""Fields between two spaces on nested meshes, as whole vectors on every rank."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from dolfinx import fem

from ..newton.verdict import ROUNDING
from ..problems.numbering import cell_dofs, cell_origins, gathered
from .meshes import Subdivision, first_uses


class Nodes:
    """Which values of a whole field each cell has. Building it is collective.

    Attributes:
        table: A row for each cell, in the input order of the mesh.
        components: Each scalar component's element, and its columns of the table.
    """

    def __init__(self, space: fem.FunctionSpace, positions: np.ndarray) -> None:
        origins = cell_origins(space.mesh)
        own = positions[cell_dofs(space)[: origins.size]]
        self.table = gathered(space.mesh.comm, origins, own)
        self.size = int(self.table.max()) + 1
        self.components = list(_components(space.ufl_element(), np.arange(self.table.shape[1])))

    def spread(self, of_cells: np.ndarray) -> np.ndarray:
        """Each cell's number, shared among its values of each component."""
        shares = np.empty(self.table.shape[1])
        for _, columns in self.components:
            shares[columns] = 1 / columns.size
        return np.bincount(self.table.ravel(), np.outer(of_cells, shares).ravel())

    def collected(self, of_values: np.ndarray) -> np.ndarray:
        """Each value's number, shared among its cells."""
        return (of_values / np.bincount(self.table.ravel()))[self.table].sum(axis=1)


def interpolation(source: Nodes, target: Nodes, step: Subdivision) -> scipy.sparse.csr_array:
    """The matrix that evaluates a field at the nodes of a space on the same or a finer mesh."""
    entries = []
    for (old, old_columns), (new, columns) in zip(
        source.components, target.components, strict=True
    ):
        rows, parents, shapes = first_uses(target.table[:, columns], new, old, step)
        places = source.table[:, old_columns][parents]
        entries.append([shapes.ravel(), np.repeat(rows, old_columns.size), places.ravel()])
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    matrix = scipy.sparse.csr_array((values, places), (target.size, source.size))
    matrix.eliminate_zeros()
    return matrix


def restricted(matrix: scipy.sparse.csr_array, weights: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The coarse field whose `interpolation` lies nearest a fine one."""
    weighted = (matrix * weights[:, None]).T.tocsr()
    normal = weighted @ matrix
    scaling = scipy.sparse.diags_array(1 / normal.diagonal())
    # It is as well conditioned as a mass matrix, whatever the mesh.
    return scipy.sparse.linalg.cg(normal, weighted @ fine, rtol=ROUNDING, maxiter=200, M=scaling)[0]


def _components(element: Any, columns: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    if element.is_mixed:
        ends = np.cumsum([part.dim for part in element.sub_elements])
        for part, own in zip(element.sub_elements, np.split(columns, ends[:-1]), strict=True):
            yield from _components(part, own)
    else:
        scalar = element.sub_elements[0] if element.sub_elements else element
        yield from ((scalar, own) for own in columns.reshape(-1, element.block_size).T)
