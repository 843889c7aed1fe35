"""Fields that exist already, as guesses on the same mesh or on another."""

from collections.abc import Iterable

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem, geometry

from ..problems.identity import checksum
from ..problems.layout import Layout, dof_positions, gathered, scalar_components
from .base import Domain, Guesses, Maker, grid

# A point this far outside the guesses' bounding box, as a share of it, is on another domain.
_FAR_OUTSIDE = 0.25


class Fields(Guesses):
    """Solutions or DOLFINx `Function`s, interpolated to the problem's space if theirs is another.

    `sweep` and `find_solutions` take a catalogue or a list of `Function`s as it is. Use this class
    to combine them with a family. It is collective where a `Function` is distributed.

    Args:
        fields: A catalogue, or a list of its solutions or of `Function`s.
    """

    def __init__(self, fields: Iterable[object]) -> None:
        self._fields: list[tuple[Layout | None, np.ndarray]] = []
        spaces: dict[int, tuple[fem.FunctionSpace, np.ndarray, Layout]] = {}
        for field in fields:
            if isinstance(field, fem.Function):
                if id(space := field.function_space) not in spaces:
                    positions = dof_positions(space)
                    spaces[id(space)] = space, positions, Layout.of(space, positions)
                _, positions, layout = spaces[id(space)]
                owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
                values = gathered(space.mesh.comm, positions[:owned], field.x.array[:owned])
                self._fields.append((layout, values))
            elif hasattr(field, "layout") and hasattr(field, "values"):
                self._fields.append((field.layout, field.values))
            else:
                raise TypeError(
                    f"A list of guesses must hold Functions or solutions, not a "
                    f"{type(field).__name__}. For rows of numbers, use a family, as in "
                    "guesses.Points.at(rows) or guesses.Hills.at(rows)."
                )
        self._parameters = grid({"field": np.arange(len(self._fields))})
        self._options = {
            "checksum": f"{checksum(np.concatenate([v for _, v in self._fields])):.8g}"
        }

    def _basis(self, domain: Domain) -> np.ndarray:
        rows = []
        transfers: dict[int, _Transfer] = {}
        for layout, values in self._fields:
            if layout is not None:
                if id(layout) not in transfers:
                    transfers[id(layout)] = _Transfer(layout, self._layout(domain))
                values = transfers[id(layout)](values)
            elif domain.layout is not None or values.size != domain.size:
                raise ValueError(
                    f"Roots with {values.size} unknowns are guesses only for a System of that size."
                )
            rows.append(values)
        return np.array(rows, float)

    def _maker(self, domain: Domain, basis: np.ndarray) -> Maker:
        return lambda rows: basis[rows[:, 0].astype(int)]


def as_guesses(guesses: object) -> Guesses:
    """A family as it is, and anything else that holds fields as `Fields`."""
    if isinstance(guesses, Guesses):
        return guesses
    fields = getattr(guesses, "solutions", guesses)
    if isinstance(fields, fem.Function) or (hasattr(fields, "layout") and hasattr(fields, "kept")):
        fields = [fields]
    if not isinstance(fields, Iterable) or isinstance(fields, str):
        raise TypeError(
            "guesses must be a family from adaptive_newton_fem.guesses, such as Hills.at(rows), "
            f"a catalogue or a list of Functions, not a {type(guesses).__name__}."
        )
    return Fields(fields)


class _Transfer:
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
