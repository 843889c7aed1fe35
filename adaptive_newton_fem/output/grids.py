"""A layout's fields on a VTK grid, exact inside its cells."""

import basix.ufl
import numpy as np
import pyvista
from dolfinx import fem
from pyvista import CellType
from scipy.spatial import KDTree

from ..problems.layout import Layout
from ..problems.numbering import scalar_components

# The VTK cells of degree one and of any degree. VTK has no Lagrange pyramid.
_CELL_TYPES = {
    "interval": (CellType.LINE, CellType.LAGRANGE_CURVE),
    "triangle": (CellType.TRIANGLE, CellType.LAGRANGE_TRIANGLE),
    "quadrilateral": (CellType.QUAD, CellType.LAGRANGE_QUADRILATERAL),
    "tetrahedron": (CellType.TETRA, CellType.LAGRANGE_TETRAHEDRON),
    "hexahedron": (CellType.HEXAHEDRON, CellType.LAGRANGE_HEXAHEDRON),
    "prism": (CellType.WEDGE, CellType.LAGRANGE_WEDGE),
    "pyramid": (CellType.PYRAMID, None),
}


class NodalGrid:
    """One grid that holds every component, with evenly spaced nodes, as VTK assumes.

    Its degree is the highest of the components', the mesh's and `least_degree`.
    """

    def __init__(self, layout: Layout, least_degree: int = 1) -> None:
        domain, cell = layout.space.mesh, layout.space.mesh.topology.cell_name()
        self._sources = [
            (fem.Function(space), layout.positions[dofs])
            for space, dofs in scalar_components(layout.space)
        ]
        elements = [source.ufl_element() for source, _ in self._sources]
        geometry = domain.ufl_domain().ufl_coordinate_element()
        linear, lagrange = _CELL_TYPES[cell]
        degree = max(least_degree, *(e.degree for e in [*elements, geometry])) if lagrange else 1
        element = basix.ufl.element(
            "Lagrange",
            cell,
            degree,
            basix.LagrangeVariant.equispaced,
            discontinuous=any(element.discontinuous for element in elements),
        )
        space = fem.functionspace(domain, element)
        self._target = fem.Function(space)
        cell_type = linear if degree == 1 else lagrange
        points, reference = space.tabulate_dof_coordinates(), element.basix_element.points
        cells = space.dofmap.list
        if domain.topology.dim == 3:
            cells = _right_handed(cells, points, reference)
        self.grid = _grid(cell_type, cells[:, _vtk_order(cell_type, reference)], points)

    def components(self, values: np.ndarray) -> np.ndarray:
        """A field at the grid's points, with one column for each component."""
        columns = []
        for source, positions in self._sources:
            source.x.array[:] = values[positions]
            self._target.interpolate(source)
            columns.append(self._target.x.array.copy())
        return np.stack(columns, axis=1)


def in_three_dimensions(array: np.ndarray) -> np.ndarray:
    """Rows of vectors or of matrices, filled up with zeros."""
    return np.pad(array, [(0, 0), *((0, 3 - length) for length in array.shape[1:])])


def _grid(cell_type: CellType, cells: np.ndarray, points: np.ndarray) -> pyvista.UnstructuredGrid:
    sized = np.insert(cells.astype(np.int64), 0, cells.shape[1], axis=1)
    return pyvista.UnstructuredGrid(sized.ravel(), np.full(len(cells), cell_type, np.uint8), points)


def _right_handed(cells: np.ndarray, points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """DOLFINx has cells of either orientation. VTK gives a mirrored one a negative volume."""
    place = KDTree(reference).query
    corners = points[cells[:, place(np.eye(4, 3, -1))[1]]]
    mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return np.where(mirrored[:, None], cells[:, place(reference[:, [1, 0, 2]])[1]], cells)


def _vtk_order(cell_type: CellType, reference_points: np.ndarray) -> np.ndarray:
    """Which of the points is each node of the VTK cell. Both libraries share reference cells."""
    points = in_three_dimensions(reference_points)
    alone = _grid(cell_type, np.arange(len(points))[None], points)
    nodes = np.reshape(alone.GetCell(0).GetParametricCoords(), (-1, 3))
    return KDTree(points).query(nodes)[1]
