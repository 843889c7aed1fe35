"""Carrying fields from one mesh to another."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem, geometry

from ..problems.layout import Layout
from ..problems.numbering import scalar_components

# A point this far outside the guesses' bounding box, as a share of it, is on another domain.
_FAR_OUTSIDE = 0.25


class Transfer:
    """Evaluates fields of one layout at the points of another."""

    def __init__(self, source: Layout, target: Layout) -> None:
        self._source, self._target = source, target
        have, need = ((int(x.component.max()) + 1, x.nodes.shape[1]) for x in (source, target))
        if have != need:
            raise ValueError(
                "The guesses have {} component(s) in {}D, and the problem's unknown has {} in {}D. "
                "Give fields of the same kind.".format(*have, *need)
            )
        self._is_same = source.elements == target.elements and all(
            np.array_equal(getattr(source, name), getattr(target, name))
            for name in ("nodes", "cells")
        )
        if not self._is_same:
            self._parts = list(scalar_components(source.space))
            self._cells = self._nearest_cells()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._is_same:
            return values
        target, moved = self._target, np.empty(len(self._target.points))
        for index, (space, dofs) in enumerate(self._parts):
            part, own = fem.Function(space), target.component == index
            part.x.array[:] = values[self._source.positions[dofs]]
            moved[own] = np.ravel(part.eval(target.points[own], self._cells[own]))
        return moved

    def _nearest_cells(self) -> np.ndarray:
        """Not the containing ones, as a finer mesh reaches beyond a coarse curved boundary."""
        mesh, points = self._source.space.mesh, self._target.points
        dim = mesh.topology.dim
        cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
        low, high = mesh.geometry.x.min(axis=0), mesh.geometry.x.max(axis=0)
        if np.abs(points - points.clip(low, high)).max() > _FAR_OUTSIDE * (high - low).max():
            raise ValueError(
                "The problem's mesh reaches far beyond that of the guesses. Give fields on the "
                "same domain, or use guesses.Family."
            )
        trees = geometry.bb_tree(mesh, dim), geometry.create_midpoint_tree(mesh, dim, cells)
        return geometry.compute_closest_entity(*trees, mesh, points)
