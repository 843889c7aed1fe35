"""Dirichlet conditions by the names of a mesh file, as in `bcs={"foot": 0.0}`."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..mesh_files.groups import region
from .parameters import Values, named_by
from .parts import Part
from .slips import require_arguments

_VALUE = "a number, a vector or a function of x, or a dictionary from parts to such"


def check_named(bcs: Mapping) -> None:
    """What can be told without the mesh."""
    for key, value in bcs.items():
        if not _regions(key) or not all(_is_name_or_number(one) for one in _regions(key)):
            raise TypeError(f"The keys of bcs are names or numbers from the mesh, not {key!r}.")
        for one in value.values() if isinstance(value, Mapping) else [value]:
            entries = one if isinstance(one, list | tuple) or np.ndim(one) == 1 else [one]
            are_numbers = all(e is None or isinstance(e, numbers.Real) for e in entries)
            is_function = callable(one) and not type(one).__module__.startswith(("ufl", "dolfinx"))
            if not is_function and not (are_numbers and any(e is not None for e in entries)):
                raise TypeError(f"bcs[{key!r}] must be {_VALUE}, not {one!r}.")


class _Held(NamedTuple):
    """One component on one region."""

    data: fem.Function
    dofs: np.ndarray  # of `data`
    points: np.ndarray


class _Entry(NamedTuple):
    title: str
    value: Any
    held: list[_Held | None]  # for each component that the value has


class NamedConditions:
    """The degrees of freedom are located once. Where regions meet, the later one holds.

    Attributes:
        conditions: DOLFINx's, whose values `renew` changes in place.
    """

    def __init__(
        self, bcs: Mapping, space: fem.FunctionSpace, mesh_data: Any, parts: Sequence[Part]
    ) -> None:
        if mesh_data is None and bcs:
            raise ValueError(
                "bcs by name or number need mesh= to be a file, or to give MeshData. Otherwise "
                "give bcs=lambda V: [...]."
            )
        self._comm, self._entries = space.mesh.comm, []
        self.conditions: list[fem.DirichletBC] = []
        scalars = [(sub, space if sub is space else sub.collapse()[0]) for sub in _scalars(space)]
        for key, value in bcs.items():
            regions = [region(mesh_data, one) for one in _regions(key)]
            for part, own in value.items() if isinstance(value, Mapping) else [(None, value)]:
                title = f"bcs[{key!r}]" + f"[{part!r}]" * (part is not None)
                chosen = range(len(scalars)) if part is None else _components(part, parts, title)
                rows = [own] * len(chosen) if callable(own) else _rows(own, len(chosen), title)
                held = [
                    None if row is None else self._held(*scalars[index], regions)
                    for index, row in zip(chosen, rows, strict=True)
                ]
                if not self._comm.allreduce(sum(one.dofs.size for one in held if one)):
                    raise ValueError(
                        f"{title} holds no value, as the space has none there. Impose the "
                        "condition weakly in the form."
                    )
                self._entries.append(_Entry(title, own, held))

    def depend_on(self, values: Values) -> dict[str, float]:
        """Those of the parameters that the functions name."""
        functions = [entry.value for entry in self._entries if callable(entry.value)]
        return {n: v for function in functions for n, v in named_by(function, 1, values).items()}

    def renew(self, values: Values) -> None:
        for title, value, held in self._entries:
            if callable(value):
                require_arguments(title, value, ["x"], named := named_by(value, 1, values))
                value = partial(value, **named)
            for index, one in enumerate(held):
                if one is None:
                    continue
                with np.errstate(all="ignore"):
                    made = value(one.points) if callable(value) else value
                rows = rows_of(made, len(held)) if callable(value) else _rows(made, len(held), "")
                is_usable = len(rows) == len(held) and rows[index] is not None
                is_usable = is_usable and np.shape(rows[index]) in ((), (1,), one.dofs.shape)
                if not self._comm.allreduce(
                    bool(is_usable and np.isfinite(rows[index]).all()), MPI.LAND
                ):
                    raise ValueError(
                        f"{title} must give finite values at all points x: a row for each of "
                        f"{len(held)} component(s). Note that x has three rows, on any mesh."
                    )
                one.data.x.array[one.dofs] = rows[index]

    def _held(
        self, sub: fem.FunctionSpace, own: fem.FunctionSpace, regions: list[tuple[int, np.ndarray]]
    ) -> _Held:
        topology, found = own.mesh.topology, []
        for dim, entities in regions:
            topology.create_connectivity(dim, topology.dim)
            spaces = own if sub is own else (sub, own)
            found.append(np.atleast_2d(fem.locate_dofs_topological(spaces, dim, entities)))
        dofs, data = np.ascontiguousarray(np.unique(np.hstack(found), axis=1)), fem.Function(own)
        where = (dofs[0],) if sub is own else (list(dofs), sub)
        self.conditions.append(fem.dirichletbc(data, *where))
        return _Held(data, dofs[-1], own.tabulate_dof_coordinates()[dofs[-1]].T)


def rows_of(made: Any, count: int) -> Any:
    """What a function of the points has given. A single row serves all components."""
    return made if isinstance(made, list | tuple) or np.ndim(made) > 1 else [made] * count


def _regions(key: object) -> tuple:
    return key if isinstance(key, tuple) else (key,)


def _is_name_or_number(key: object) -> bool:
    return isinstance(key, str | numbers.Integral) and not isinstance(key, bool)


def _scalars(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    """The subspace of each component, in their order."""
    if space.num_sub_spaces == 0:
        yield space
    for index in range(space.num_sub_spaces):
        yield from _scalars(space.sub(index))


def _components(key: object, parts: Sequence[Part], title: str) -> range:
    for index, part in enumerate(parts):
        if key in (index, part.name):
            return part.components
    names = ", ".join(f"{index} or {part.name!r}" for index, part in enumerate(parts))
    raise ValueError(f"{title} names no part of u. Its parts are: {names}.")


def _rows(value: Any, count: int, title: str) -> Sequence:
    rows = [value] * count if isinstance(value, numbers.Real) else value
    if len(rows) != count:
        raise ValueError(
            f"{title} has {len(rows)} values for {count} component(s). Write None for one that is "
            'free, or name a part, as in {"velocity": (1, 0)}.'
        )
    return rows
