"""A mesh as the triangles and lines of a picture. PyVista cuts it up, but renders nothing."""

from functools import cached_property

import numpy as np
import pyvista

from ..problems.layout import Layout
from .grids import NodalGrid

# Coarse meshes are drawn through more nodes, up to this degree, until they have this many pieces.
_FINEST_DEGREE, _SMOOTH_PIECES = 4, {1: 200, 2: 1000}
# Where a solid is seen from, and the least bend of its surface, in degrees, that gets a line.
_EYE, _SHARP_ANGLE = np.array([0.55, -1.0, 0.5]), 40


class Shape:
    """The geometry that all pictures of a layout share. Indices refer to `points`."""

    def __init__(self, layout: Layout) -> None:
        self.dimension, self.cell_dimension = layout.nodes.shape[1], layout.space.mesh.topology.dim
        pieces = _SMOOTH_PIECES.get(self.cell_dimension, 0) / len(layout.cells)
        degree = int(np.clip(np.ceil(pieces ** (1 / self.cell_dimension)), 1, _FINEST_DEGREE))
        self.nodal = NodalGrid(layout, degree)
        self.points = np.asarray(self.nodal.grid.points)
        self.sides = np.ptp(self.points, axis=0)
        self._pieces = self.nodal.grid.triangulate()
        self.simplices = self._pieces.cell_connectivity.reshape(self._pieces.n_cells, -1)
        self._camera = np.eye(3)
        if self.dimension == 3:
            right = np.cross([0, 0, 1], _EYE)
            axes = np.array([right, np.cross(_EYE, right), _EYE])
            self._camera = axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def projected(self, vectors: np.ndarray) -> np.ndarray:
        """Places or directions as the viewer has them: to the right, upwards and nearer."""
        return vectors @ self._camera.T

    @cached_property
    def faces(self) -> np.ndarray:
        """The simplices that can be seen."""
        if self.cell_dimension < 3:
            return self.simplices
        return np.asarray(self._skin["index"])[self._skin.regular_faces]

    @cached_property
    def outline(self) -> np.ndarray:
        """Segments along the boundary of a surface, and along the edges of a solid."""
        is_solid = self.cell_dimension == 3  # a surface's cells may face either way
        edges = self._skin.extract_feature_edges(
            _SHARP_ANGLE, feature_edges=is_solid, manifold_edges=False
        )
        if not edges.n_cells:
            return np.empty((0, 2), int)
        return np.asarray(edges["index"])[edges.lines.reshape(-1, 3)[:, 1:]]

    def lattice(self, count: int) -> pyvista.ImageData:
        """About this many evenly spaced points in the bounding box."""
        sides = self.sides[: self.dimension]
        spacing = (np.maximum(sides, sides.max() / count**0.5).prod() / count) ** (1 / len(sides))
        shape = np.where(self.sides > 0, np.maximum(np.round(self.sides / spacing), 2), 1)
        steps = self.sides / shape
        return pyvista.ImageData(
            dimensions=shape.astype(int),
            spacing=np.where(steps > 0, steps, 1),
            origin=self.points.min(axis=0) + steps / 2,
        )

    def sampled(self, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About this many places in the domain, and the values there."""
        if self.cell_dimension < self.dimension:  # a lattice would miss it
            chosen = np.random.default_rng(0).permutation(len(values))[:count]
            return self.points[chosen], values[chosen]
        lattice = self.lattice(count)
        found = self.on_lattice(values, lattice)
        inside = ~np.isnan(found[:, 0])
        return np.asarray(lattice.points)[inside], found[inside]

    def on_lattice(self, values: np.ndarray, lattice: pyvista.ImageData) -> np.ndarray:
        """Rows of values at the lattice's points; NaN outside the domain."""
        found = lattice.sample(self.carrying(values))
        rows = np.reshape(found["values"], (lattice.n_points, -1))
        return np.where(np.asarray(found["vtkValidPointMask"], bool)[:, None], rows, np.nan)

    def carrying(self, values: np.ndarray) -> pyvista.UnstructuredGrid:
        """The simplices, with "values" at their points."""
        self._pieces.point_data["values"] = values
        return self._pieces

    def is_folded_by(self, displacement: np.ndarray) -> bool:
        """Whether moving the points so would turn a cell inside out."""
        if self.cell_dimension < self.dimension:
            return False
        corners = [p[self.simplices, : self.dimension] for p in (self.points, displacement)]
        before, change = (c[:, 1:] - c[:, :1] for c in corners)
        return bool((np.linalg.det(before) * np.linalg.det(before + change) < 0).any())

    @cached_property
    def _skin(self) -> pyvista.PolyData:
        grid = self.nodal.grid.copy()
        grid.point_data["index"] = np.arange(grid.n_points)
        # In a discontinuous space each cell has points of its own, and would get its own outline.
        joined = grid.clean(tolerance=1e-9 * self.sides.max(), average_point_data=False)
        return joined.triangulate().extract_surface(algorithm=None)
