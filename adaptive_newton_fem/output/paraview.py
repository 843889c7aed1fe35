"""Basins and fields as VTK files."""

from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem, plot

from ..problems.layout import scalar_components
from .comparison import Comparison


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


def write_field(function: fem.Function, path: Path) -> Path:
    """A function on one rank as `.vtu`: the field "u", or "u_0", "u_1", … for components."""
    import pyvista

    components = plottable(function)
    grid = pyvista.UnstructuredGrid(*plot.vtk_mesh(components[0].function_space))
    for component in components:
        grid.point_data[component.name] = component.x.array
    grid.save(path)
    return path


def plottable(function: fem.Function) -> list[fem.Function]:
    """The scalar components of a Lagrange function, all in one space with nodes that VTK knows."""
    parts = list(scalar_components(function.function_space))
    elements = [part.ufl_element() for part, _ in parts]
    family = "DG" if any(element.discontinuous for element in elements) else "Lagrange"
    degree = max(1, *(element.degree for element in elements))
    space = fem.functionspace(function.function_space.mesh, (family, degree))
    components = []
    for index, (part, dofs) in enumerate(parts):
        source = fem.Function(part)
        source.x.array[:] = function.x.array[dofs]
        components.append(fem.Function(space, name=f"u_{index}" if len(parts) > 1 else "u"))
        components[-1].interpolate(source)
    return components
