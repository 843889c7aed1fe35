"""The iterates of one solve as a `.pvd` series, to watch in ParaView."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, io
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from .._files import writable_folder
from .._parallel import on_root
from ..basins.trajectories import Trajectory
from ..solvers.problem import AdaptiveNonlinearProblem
from .text import vtk_name

# VTK's vectors and tensors have at most so many; others are written entry by entry.
_MOST_DIMENSIONS = 3


def write_iterates(trajectory: Trajectory, path: str | os.PathLike) -> None:
    """Write a trajectory as a series with the iteration as its time. Not collective."""
    with _series(MPI.COMM_SELF, path) as file:
        for index in range(len(trajectory.values)):
            file.write_function(_shown(trajectory.function(index), "u"), index)


@contextmanager
def record_iterates(problem: AdaptiveNonlinearProblem, path: str | os.PathLike) -> Iterator[None]:
    """Write the guess and every iterate of the solves inside the block. Collective.

    For a list of unknowns, the series holds those that share the first one's mesh.
    """
    unknowns = [problem.u] if isinstance(problem.u, fem.Function) else list(problem.u)
    mesh, times = unknowns[0].function_space.mesh, count()
    names: dict[str, fem.Function] = {}
    for index, u in enumerate(unknowns):
        name = f"u{index if len(unknowns) > 1 else ''}" if u.name == "f" else vtk_name(u.name)
        while not name or name in names:
            name += f"_{index}"
        if u.function_space.mesh is mesh:
            names[name] = u
    with _series(mesh.comm, path) as file:

        def write() -> None:
            degree = max(_degree(u.ufl_element()) for u in names.values())
            shown = [part for name, u in names.items() for part in _shown(u, name, degree)]
            file.write_function(shown, next(times))

        problem.solver.steering.observer = write
        try:
            yield
        finally:
            problem.solver.steering.observer = None


@contextmanager
def _series(comm: MPI.Comm, path: str | os.PathLike) -> Iterator[io.VTKFile]:
    def prepare() -> None:
        if Path(path).suffix != ".pvd":
            raise ValueError(f"The series must be named *.pvd, not {path}.")
        if Path(path).exists():
            raise FileExistsError(f"{path} exists. Choose another name, or delete it.")
        writable_folder(Path(path).parent)

    on_root(comm, prepare)
    with io.VTKFile(comm, path, "w") as file:
        yield file


def _shown(u: fem.Function, name: str, degree: int = 1) -> list[fem.Function]:
    """The parts of any function in discontinuous Lagrange spaces, which VTK can hold."""
    space, element = u.function_space, u.ufl_element()
    degree = max(degree, 1, _degree(element))
    if element.is_mixed:
        parts = range(space.num_sub_spaces)
        return [w for i in parts for w in _shown(u.sub(i).collapse(), f"{name}_{i}", degree)]
    source = _cell_means(u) if element.is_quadrature else u
    pieces = {name: source}
    if len(u.ufl_shape) > 2 or max(u.ufl_shape, default=0) > _MOST_DIMENSIONS:
        indices = enumerate(np.ndindex(u.ufl_shape))
        pieces = {f"{name}_{number}": source[index] for number, index in indices}
    return [_interpolated(piece, space.mesh, degree, label) for label, piece in pieces.items()]


def _degree(element: basix.ufl._ElementBase) -> int:
    if element.is_mixed:
        return max(map(_degree, element.sub_elements))
    return 0 if element.is_quadrature else element.embedded_superdegree


def _interpolated(values: Expr, mesh: Mesh, degree: int, name: str) -> fem.Function:
    # VTK's Lagrange cells have equispaced nodes.
    variant, shape = basix.LagrangeVariant.equispaced, values.ufl_shape or None
    element = basix.ufl.element("DG", mesh.basix_cell(), degree, variant, shape=shape)
    shown = fem.Function(fem.functionspace(mesh, element), name=name)
    points = shown.function_space.element.interpolation_points
    shown.interpolate(fem.Expression(values, points, mesh.comm))
    return shown


def _cell_means(u: fem.Function) -> fem.Function:
    """A function on quadrature points has no values elsewhere."""
    mesh = u.function_space.mesh
    means = fem.Function(fem.functionspace(mesh, ("DG", 0, u.ufl_shape)))
    mean = ufl.inner(u, ufl.TestFunction(means.function_space)) * ufl.dx
    volume = ufl.conj(ufl.TestFunction(fem.functionspace(mesh, ("DG", 0)))) * ufl.dx
    totals, volumes = (fem.assemble_vector(fem.form(form)).array for form in (mean, volume))
    # Ghost cells have no volume here, and are not written.
    means.x.array[:] = totals / np.repeat(np.where(volumes, volumes, 1), math.prod(u.ufl_shape))
    return means
