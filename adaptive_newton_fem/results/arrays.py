"""Catalogues and meshes among the named arrays of a stored result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problems.layout import Layout
from .catalogue import Catalogue


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def stored_catalogue(arrays: Mapping[str, np.ndarray], settings: Mapping[str, Any]) -> Catalogue:
    """The catalogue in the `solutions_` and `layout_` arrays of a result."""
    return Catalogue(_section(arrays, "solutions_"), settings, stored_layout(arrays))


def stored_layout(arrays: Mapping[str, np.ndarray]) -> Layout | None:
    mesh = _section(arrays, "layout_")
    return Layout(elements=str(mesh.pop("elements")), **mesh) if mesh else None


def _section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): array for k, array in arrays.items() if k.startswith(prefix)}
