"""Choosing a panel for each part of the unknown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..problems.layout import Layout
from ..problems.parts import Part, PartNames, fitting_views, parts_of
from .grids import in_three_dimensions
from .panels import Arrows, Bars, Colour, Curve, Deformed, Director, Panel, Streamlines
from .shapes import Shape

_VECTOR_PANELS = {
    "arrows": Arrows,
    "streamlines": Streamlines,
    "director": Director,
    "deformed": Deformed,
}


def panels_for(
    fields: Sequence[np.ndarray],
    layout: Layout | None,
    settings: Mapping[str, Any],
    parts: PartNames | None,
) -> list[Panel]:
    """The panels that together show a field. `parts` overrides those of the settings."""
    if layout is None:
        return [Bars("x", np.array(fields))]
    shape, chosen = Shape(layout), parts_of(layout, parts or settings.get("parts"))
    components = np.array([shape.nodal.components(values) for values in fields])
    scalar = Curve if shape.dimension == 1 else Colour
    panels: list[Panel] = []
    for part in chosen:
        values, view = components[:, :, part.components], part.view
        if view == "auto":
            shifts = settings.get("shifts_freely") or [False] * components.shape[2]
            view = _likely_view(part, chosen, values, shape, shifts)
        if view in _VECTOR_PANELS:
            panels.append(_VECTOR_PANELS[view](part.name, values, shape))
        elif view == "colour" and part.shape:
            panels.append(scalar(f"|{part.name}|", np.linalg.norm(values, axis=2), shape))
        else:
            names = map(part.component_name, part.components)
            panels += [scalar(name, values[:, :, i], shape) for i, name in enumerate(names)]
    return panels


def _likely_view(
    part: Part, parts: Sequence[Part], values: np.ndarray, shape: Shape, shifts: Sequence[bool]
) -> str:
    if "deformed" not in fitting_views(part.shape, shape.dimension):
        return "components"
    # A solid's equations do not notice a translation, and few of its solutions fold it.
    if all(shifts[component] for component in part.components):
        folded = [shape.is_folded_by(in_three_dimensions(field)) for field in values]
        if 2 * sum(folded) <= len(folded):
            return "deformed"
    has_pressure = any(not other.shape for other in parts)
    return "streamlines" if has_pressure else "arrows"
