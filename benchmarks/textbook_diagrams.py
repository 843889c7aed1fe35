"""Diagrams with known answers, at default settings.

python benchmarks/textbook_diagrams.py [NAME ...]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx

from adaptive_newton_fem import Diagram, follow_branches
from adaptive_newton_fem.problems import Problem, System


class Case(NamedTuple):
    problem: Problem | System  # its parameter is named p
    interval: tuple[float, float]
    points: dict[str, list[float]]  # all of each kind that is named; mirror images once
    branches: int
    within: float = 1e-8  # relative; that of the known values


def _system(size: int, f: Callable) -> System:
    return System(size=size, f=f, parameters={"p": 1.0}, mass=1.0)


def predator_prey() -> Case:
    """Rosenzweig and MacArthur's model. The branches are (0, 0), (p, 0) and (1, 2 − 2/p)."""

    def f(x: np.ndarray, p: float) -> list:
        eaten = x[0] * x[1] / (1 + x[0])
        return [eaten - x[0] * (1 - x[0] / p), x[1] / 2 - eaten]

    return Case(_system(2, f), (0.1, 6), {"fold": [], "branch": [1], "hopf": [3]}, 3)


def stirred_tank() -> Case:
    """An exothermic reaction. Along x = 1 the residual is rounding error beside exp(y)."""

    def f(x: np.ndarray, p: float) -> list:
        rate = p * (1 - x[0]) * np.exp(x[1])
        return [x[0] - rate, 3 * x[1] - 14 * rate]

    # On the branch y = 14x/3, so folds have x(1 − x) = 3/14, and the trace vanishes at the last.
    x = np.append(np.roots([1, -1, 3 / 14]), np.roots([14, -17, 4]).max())
    *folds, hopf = x / (1 - x) * np.exp(-14 * x / 3)
    return Case(_system(2, f), (1e-3, 1e3), {"fold": folds, "branch": [], "hopf": [hopf]}, 1)


def feedback_loop() -> Case:
    """Goodwin's oscillator is unstable on a five-hundredth of this interval."""

    def f(x: np.ndarray, p: float) -> list:
        return [x[0] - 2 / (1 + x[2] ** 20), x[1] - x[0], (x[2] - x[1]) / p]

    return Case(_system(3, f), (1e-3, 1e3), {"hopf": [*np.roots([1, -3, 1])], "branch": []}, 1)


def glycolysis() -> Case:
    """Sel'kov's model."""

    def f(x: np.ndarray, p: float) -> list:
        rate = (0.08 + x[0] ** 2) * x[1]
        return [x[0] - rate, rate - p]

    return Case(_system(2, f), (1e-3, 1e3), {"hopf": [0.12**0.5, 0.72**0.5], "fold": []}, 1)


def isola() -> Case:
    """Gray and Scott's reactor has a closed branch that meets no other."""

    def f(x: np.ndarray, p: float) -> list:
        rate = x[0] * x[1] ** 2
        return [rate - (1 - x[0]) / p, x[1] / p + 0.06 * x[1] - rate]

    return Case(_system(2, f), (1, 100), {"fold": [100 / 9, 25], "hopf": [22.189764]}, 2, 1e-7)


def hill_switch() -> Case:
    """The root 0 lies on the edge of the residual's domain."""
    problem = _system(1, lambda x, p: [x[0] - p * x[0] ** 2.5 / (1 + x[0] ** 2.5)])
    return Case(problem, (0.5, 5), {"fold": [2.5 / 1.5**0.6], "branch": []}, 2)


def titration() -> Case:
    """A diprotic acid in a strong base, whose concentrations span twelve decades."""

    def f(x: np.ndarray, p: float) -> list:
        H, OH, H2A, HA, A = x
        laws = [H * HA - 10**-9.2 * H2A, H * A - 10**-12.5 * HA, H * OH - 1e-14]
        return [*laws, p + H - OH - HA - 2 * A, H2A + HA + A - 0.006]

    problem = System(size=5, f=f, parameters={"p": 0.1})
    return Case(problem, (0.001, 0.1), {"fold": [], "branch": [], "hopf": []}, 4)


def fixed_mass() -> Case:
    """Cahn and Hilliard's energy with the mean p, which the flux q holds."""

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        kinds = (("P", 1), ("DG", 0), ("P", 1))
        parts = [basix.ufl.element(family, "interval", degree) for family, degree in kinds]
        return fem.functionspace(
            mesh.create_unit_interval(comm, 100), basix.ufl.mixed_element(parts)
        )

    def residual(w: fem.Function, z: ufl.Argument, p: fem.Constant) -> ufl.Form:
        (u, mu, q), (v, y, r) = ufl.split(w), ufl.split(z)
        energy = 0.01 * u.dx(0) * v.dx(0) + (u**3 - u - mu) * v
        return (energy + (q.dx(0) - u + p) * y + mu * r.dx(0)) * dx

    def bcs(W: fem.FunctionSpace) -> list[fem.DirichletBC]:
        ends = mesh.locate_entities_boundary(W.mesh, 0, lambda x: x[0] > -1)
        return [fem.dirichletbc(0.0, fem.locate_dofs_topological(W.sub(2), 0, ends), W.sub(2))]

    onsets = np.sqrt((1 - 0.01 * (np.pi * np.arange(1, 4)) ** 2) / 3)
    problem = Problem(space=space, residual=residual, bcs=bcs, parameters={"p": 0.0})
    return Case(problem, (-0.9, 0.9), {"branch": [*onsets, *-onsets], "hopf": []}, 4, 4e-3)


def cantilever(
    cells: tuple[int, ...], kind: mesh.CellType, degree: int = 2, depth: float = 1.0
) -> Problem:
    """A neo-Hookean bar of 20 × 1 (× depth), clamped and pressed by p times Euler's load."""
    corners = np.array([[0, -0.5, -depth / 2], [20, 0.5, depth / 2]])[:, : len(cells)]
    create = mesh.create_rectangle if len(cells) == 2 else mesh.create_box
    euler = np.pi**2 / 12 / 40**2 / (0.91 if len(cells) == 2 else 1)

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        return fem.functionspace(create(comm, corners, cells, kind), ("P", degree, (len(cells),)))

    def residual(u: fem.Function, v: ufl.Argument, p: fem.Constant) -> ufl.Form:
        F, x = ufl.Identity(len(u)) + ufl.grad(u), ufl.SpatialCoordinate(u.function_space.mesh)
        log = ufl.ln(ufl.det(F))
        energy = (ufl.inner(F, F) / 2 - log) / 2.6 + 0.3 / 1.3 / 0.4 / 2 * log**2
        load = ufl.conditional(x[0] > 20 - 1e-9, euler * p, 0) * v[0] * ufl.ds(degree=4)
        return ufl.derivative(energy * dx(degree=2 * degree), u, v) + load

    def bcs(V: fem.FunctionSpace) -> list[fem.DirichletBC]:
        foot = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
        return [fem.dirichletbc(np.zeros(len(cells)), foot, V)]

    return Problem(space=space, residual=residual, bcs=bcs, parameters={"p": 0.5})


def column() -> Case:
    """It starts from rest, where its residual is rounding error and not zero."""
    problem = cantilever((20, 2), mesh.CellType.quadrilateral)
    return Case(problem, (0, 2), {"branch": [1.002823], "fold": []}, 2, 2e-5)


def column_on_triangles() -> Case:
    """The mesh lacks the strip's symmetry, so one branch bends and the other has a fold."""
    return Case(
        cantilever((20, 2), mesh.CellType.triangle), (0, 2), {"fold": [1.0], "branch": []}, 2, 1e-2
    )


SYSTEMS = [predator_prey, stirred_tank, feedback_loop, glycolysis, isola, hill_switch, titration]
ON_MESHES = [fixed_mass, column, column_on_triangles]


def faults(case: Case, diagram: Diagram) -> Iterator[str]:
    yield from diagram.warnings
    if len(diagram.branches) != case.branches:
        yield f"{len(diagram.branches)} branches for {case.branches}"
    for kind, known in case.points.items():
        found = sorted(point.parameter for point in diagram.points if point.kind == kind)
        if len(found) != len(known) or not np.allclose(found, sorted(known), case.within, 0):
            yield f"{kind} points at {found} for {sorted(known)}"


def main() -> None:
    cases = {build.__name__: build for build in SYSTEMS + ON_MESHES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(cases))
    names = parser.parse_args().names or list(cases)
    if unknown := set(names) - set(cases):
        parser.error(f"There is no case {', '.join(unknown)}.")
    print("| Problem | Result | CPU seconds |\n| --- | --- | --- |")
    for name in names:
        case, start = cases[name](), time.process_time()
        diagram = follow_branches(case.problem, "p", case.interval, progress=False)
        result = "; ".join(faults(case, diagram)) or "right"
        print(f"| {name} | {result} | {time.process_time() - start:.1f} |", flush=True)


if __name__ == "__main__":
    main()
