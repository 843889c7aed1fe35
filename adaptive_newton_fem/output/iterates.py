"""The iterates of one solve as a `.pvd` series, to watch in ParaView."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from mpi4py import MPI

import basix.ufl
from dolfinx import fem, io

from .._files import writable_folder
from .._parallel import on_root
from ..basins.trajectories import Trajectory
from ..solvers.problem import AdaptiveNonlinearProblem
from .text import file_stem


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
    names = {
        (f"u{index if len(unknowns) > 1 else ''}" if u.name == "f" else file_stem(u.name)): u
        for index, u in enumerate(unknowns)
        if u.function_space.mesh is mesh
    }
    with _series(mesh.comm, path) as file:

        def write() -> None:
            degree = max(u.ufl_element().embedded_superdegree for u in names.values())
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
    space = u.function_space
    degree = max(degree, 1, space.ufl_element().embedded_superdegree)
    if space.ufl_element().is_mixed:
        parts = range(space.num_sub_spaces)
        return [w for i in parts for w in _shown(u.sub(i).collapse(), f"{name}_{i}", degree)]
    element = basix.ufl.element("DG", space.mesh.basix_cell(), degree, shape=u.ufl_shape or None)
    shown = fem.Function(fem.functionspace(space.mesh, element), name=name)
    shown.interpolate(u)
    return [shown]
