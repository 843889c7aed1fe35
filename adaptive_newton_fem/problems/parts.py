"""The parts of an unknown, such as velocity and pressure: their names, and how each is drawn."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .layout import Layout

VIEWS = ("auto", "colour", "components", "arrows", "streamlines", "director", "deformed")

type PartNames = Sequence[str] | Mapping[str, str]


@dataclass(frozen=True)
class Part:
    """A scalar, vector or tensor within the unknown, and the numbers of its components."""

    name: str
    view: str
    components: range
    shape: tuple[int, ...]

    def component_name(self, component: int) -> str:
        """The name of a component, given by its number in the whole unknown."""
        return f"{self.name}[{self.components.index(component)}]" if self.shape else self.name


def checked_parts(parts: PartNames | None) -> dict[str, str]:
    """The view of each part by its name, from a list of names or such a dictionary."""
    names = [parts] if isinstance(parts, str) else parts or []
    if not isinstance(names, Sequence | Mapping) or not all(
        isinstance(name, str) and name for name in names
    ):
        raise TypeError(
            'parts must be a list of names, or a dictionary such as {"velocity": "arrows", '
            '"pressure": "colour"}.'
        )
    views = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, "auto")
    if len(views) < len(names):
        raise ValueError(f"Each of the parts needs a name of its own, unlike {names}.")
    for name, view in views.items():
        if view not in VIEWS:
            raise ValueError(f"Unknown view {view!r} for {name}. Use one of {', '.join(VIEWS)}.")
    return views


def parts_of(layout: Layout, named: PartNames | None = None) -> list[Part]:
    """The elements of a mixed space, or else the whole; or each component, if each has a name."""
    views = checked_parts(named)
    shapes = list(_shapes(json.loads(layout.elements)["space"]))
    if len(views) == (total := sum(map(math.prod, shapes))):
        shapes = [()] * total
    if not views:
        names = ["u"] if len(shapes) == 1 else [f"part {index}" for index in range(len(shapes))]
        views = dict.fromkeys(names, "auto")
    if len(views) != len(shapes):
        raise ValueError(
            f"The unknown has {len(shapes)} part(s) with {total} component(s) in all, but parts "
            f"has {len(views)} name(s). Name each part, or each component."
        )
    parts, start = [], 0
    for (name, view), shape in zip(views.items(), shapes, strict=True):
        parts.append(Part(name, view, range(start, start := start + math.prod(shape)), shape))
        _check_view(parts[-1], layout.nodes.shape[1])
    return parts


def fitting_views(shape: tuple[int, ...], dimension: int) -> list[str]:
    """The views in which a part of this shape can be drawn."""
    views = ["auto", "colour", "components"]
    if dimension > 1 and shape == (dimension,):
        views += ["arrows", "streamlines", "deformed"]
    if dimension == 2 and shape == (3,):  # such as a magnetisation in a film
        views.append("arrows")
    if dimension > 1 and shape in ((dimension, dimension), (2,) if dimension == 2 else None):
        views.append("director")
    return views


def _check_view(part: Part, dimension: int) -> None:
    if part.view not in (views := fitting_views(part.shape, dimension)):
        raise ValueError(
            f"{part.name} has {len(part.components)} component(s) on a mesh in {dimension}D, so it "
            f"cannot be drawn as {part.view!r}. Use one of {', '.join(views)}."
        )


def _shapes(element: list | dict) -> Iterator[tuple[int, ...]]:
    if isinstance(element, dict):
        yield tuple(element["shape"])
    else:
        for inner in element:
            yield from _shapes(inner)


def magnitudes(layout: Layout, part: Part, fields: np.ndarray) -> np.ndarray:
    """The length of a part at each of its nodes, for fields in rows."""
    return np.linalg.norm(
        [fields[:, : layout.component.size][:, layout.component == c] for c in part.components],
        axis=0,
    )
