"""Basins and fields as VTK files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..problems.layout import Layout
from ..problems.parts import PartNames, parts_of
from .comparison import Comparison
from .text import vtk_name


def write_basins(comparison: Comparison, name: str, stem: Path) -> Path | None:
    """The records on their grid of up to three parameters: `.vti` if it is even, else `.vtr`."""
    import pyvista

    result = comparison.sweeps[name]
    axes = list(result.parameters.axes or [])
    if len(axes) > 3:
        axes = [axis for axis in axes if len(axis) > 1] or axes[:1]
    if not 0 < len(axes) <= 3:
        return None
    axes += [np.zeros(1)] * (3 - len(axes))
    orders = [np.argsort(axis) for axis in axes]
    axes, shape = [np.sort(axis) for axis in axes], [len(axis) for axis in axes]
    spacing = [np.ptp(axis) / (len(axis) - 1) if np.ptp(axis) else 1.0 for axis in axes]
    if all(np.allclose(np.diff(a), step, atol=0) for a, step in zip(axes, spacing, strict=True)):
        grid = pyvista.ImageData(dimensions=shape, spacing=spacing, origin=[a[0] for a in axes])
        path = stem.with_suffix(".vti")
    else:
        grid, path = pyvista.RectilinearGrid(*axes), stem.with_suffix(".vtr")

    fields = {
        "solution": comparison.labels(name),
        "status": result.status.astype(np.int32),
        "iterations": result.iterations,
        "mean_step": result.mean_step,
        "integral": result.integral,
    }
    if (measured := comparison.fidelity(name)) is not None:
        fields["left_basin"] = measured.left_basin.astype(np.int32)
    for field, values in fields.items():
        grid.point_data[field] = values.reshape(shape)[np.ix_(*orders)].ravel(order="F")
    grid.save(path)
    return path


class FieldWriter:
    """Writes fields of one layout as `.vtu` files.

    Each has the scalars "u", or "u_0", "u_1", … for several components, and each part by its name.
    """

    def __init__(self, layout: Layout, parts: PartNames | None = None) -> None:
        from .grids import NodalGrid

        self._nodal, self._parts = NodalGrid(layout), parts_of(layout, parts)

    def write(
        self, values: np.ndarray, path: Path, numbers: Mapping[str, float] | None = None
    ) -> Path:
        """`numbers`, such as a parameter's value, become field data."""
        from .grids import in_three_dimensions

        grid, components = self._nodal.grid.copy(), self._nodal.components(values)
        for index, column in enumerate(components.T):
            grid.point_data[f"u_{index}" if components.shape[1] > 1 else "u"] = column
        for part in self._parts:
            name, array = vtk_name(part.name), components[:, part.components]
            if name == "u" and components.shape[1] == 1:
                continue
            while name in grid.point_data:
                name += "_"
            # ParaView takes only three components for a vector, and nine for a tensor.
            if part.shape in ((2,), (2, 2)):
                array = in_three_dimensions(array.reshape(-1, *part.shape)).reshape(len(array), -1)
            grid.point_data[name] = array if part.shape else array[:, 0]
            if array.shape[1] == 3 and grid.point_data.active_vectors_name is None:
                grid.point_data.active_vectors_name = name
        for name, value in (numbers or {}).items():
            grid.field_data[vtk_name(name)] = [value]
        grid.save(path)
        return path
