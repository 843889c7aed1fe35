"""`follow_branches` with its defaults on problems whose bifurcations are known, on two meshes.

    python benchmarks/bifurcations.py [NAME ...]

The error is the largest among the known points, each against the nearest point of its kind. With
linear elements it should fall by 4 when the cells are halved.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import many_solutions
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, dx, grad, inner

from adaptive_newton_fem import Diagram, SpecialPoint, follow_branches
from adaptive_newton_fem.problems import Problem


def _square(cells: int, comm: MPI.Comm) -> mesh.Mesh:
    return mesh.create_unit_square(comm, cells, cells, mesh.CellType.quadrilateral)


def _disc(cells: int, comm: MPI.Comm) -> mesh.Mesh:
    """The square's mesh, mapped onto the unit disc."""
    domain = _square(cells, comm)
    x, y = 2 * domain.geometry.x[:, :2].T - 1
    domain.geometry.x[:, :2] = np.transpose([x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)])
    return domain


def _interval(cells: int, comm: MPI.Comm) -> mesh.Mesh:
    return mesh.create_unit_interval(comm, cells)


def bratu(shape: Callable[[int, MPI.Comm], mesh.Mesh], cells: int) -> Problem:
    """Δu + s·exp(u) = 0, with zero boundary values."""
    return Problem(
        mesh=partial(shape, cells),
        residual=lambda u, v, s: (inner(grad(u), grad(v)) - s * ufl.exp(u) * v) * dx,
        bcs=0.0,
        parameters={"s": 1.0},
    )


def carrier(cells: int) -> Problem:
    """s²y″ + 2(1 − x²)y + y² = 1 on (−1, 1), with y and s in units that can be changed."""

    def residual(
        u: fem.Function, v: ufl.Argument, s: fem.Constant, unit: fem.Constant, s_unit: fem.Constant
    ) -> ufl.Form:
        (x,), y = ufl.SpatialCoordinate(u.function_space.mesh), u / unit
        return ((s / s_unit) ** 2 * y.dx(0) * v.dx(0) - (2 * (1 - x**2) * y + y**2 - 1) * v) * dx

    parameters = {"s": 0.2, "unit": 1.0, "s_unit": 1.0}
    return replace(many_solutions.carrier(cells=cells), residual=residual, parameters=parameters)


def elastica(cells: int) -> Problem:
    """θ″ + s² sin θ = 0, with zero ends."""
    return Problem(
        mesh=partial(_interval, cells),
        residual=lambda t, v, s: (t.dx(0) * v.dx(0) - s**2 * ufl.sin(t) * v) * dx,
        bcs=0.0,
        parameters={"s": 1.0},
    )


def mittelmann(cells: int) -> Problem:
    """Δu − 10(u − s·exp(u)) = 0, with natural conditions."""
    return Problem(
        mesh=partial(_square, cells),
        residual=lambda u, v, s: (inner(grad(u), grad(v)) + 10 * (u - s * ufl.exp(u)) * v) * dx,
        parameters={"s": 0.2},
    )


def brusselator(cells: int) -> Problem:
    """Two chemicals that react and diffuse in a tube of length s, held at their balance."""

    def residual(w: fem.Function, z: ufl.Argument, s: fem.Constant) -> ufl.Form:
        X, Y = ufl.split(w)
        diffusion = (0.008 * X.dx(0) * z[0].dx(0) + 0.004 * Y.dx(0) * z[1].dx(0)) / s**2
        return (diffusion - (X**2 * Y - 6.45 * X + 2) * z[0] - (5.45 * X - X**2 * Y) * z[1]) * dx

    return Problem(
        space=lambda comm: fem.functionspace(_interval(cells, comm), ("Lagrange", 1, (2,))),
        residual=residual,
        bcs=lambda x: [2 + 0 * x[0], 2.725 + 0 * x[0]],
        mass=lambda w, z: inner(w, z) * dx,
        parameters={"s": 1.0},
    )


def sudden_expansion() -> Problem:
    """Navier-Stokes flow from a slit into a channel, at the Reynolds number s."""

    def residual(w: fem.Function, z: ufl.Argument, s: fem.Constant) -> ufl.Form:
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return (inner(grad(u), grad(v)) / s + dot(grad(u) * u, v) - p * div(v) - q * div(u)) * dx

    return replace(
        many_solutions.sudden_expansion(),
        name="Sudden expansion",
        residual=residual,
        mass=lambda w, z: inner(ufl.split(w)[0], ufl.split(z)[0]) * dx,
        parameters={"s": 25.0},
    )


class Case(NamedTuple):
    build: Callable[[int], Problem]
    cells: int  # of the coarser mesh
    interval: tuple[float, float]
    known: dict[str, list[float]]
    counts: Callable[[SpecialPoint], bool] = lambda point: True  # those on the known branch


_HEIGHTS = 1 + np.pi**2 * np.array([1, 2, 4]) / 10  # of Mittelmann's constant solutions
CASES = {
    "bratu_interval": Case(partial(bratu, _interval), 100, (0.5, 4), {"fold": [3.513830719]}),
    "bratu_square": Case(partial(bratu, _square), 8, (1, 8), {"fold": [6.808124423]}),
    "bratu_disc": Case(partial(bratu, _disc), 8, (0.5, 3), {"fold": [2.0]}),
    "carrier": Case(
        *(carrier, 200, (0.1, 0.6)),
        {
            "fold": [0.28522538, 0.1718697],
            "branch": [0.46886251, 0.23472529, 0.15703946, 0.11798359],
        },
    ),
    "elastica": Case(elastica, 100, (1, 13), {"branch": [*np.pi * np.arange(1, 5)]}),
    "mittelmann": Case(
        mittelmann,
        10,
        (0.03, 0.4),
        {"fold": [1 / np.e], "branch": [*_HEIGHTS * np.exp(-_HEIGHTS)]},
        lambda point: np.ptp(point.values) < 1e-3,
    ),
    "brusselator": Case(brusselator, 50, (0.3, 1.7), {"hopf": [*0.51301993 * np.arange(1, 4)]}),
}


def timed(problem: Problem, interval: tuple[float, float]) -> tuple[Diagram, float]:
    start = time.process_time()
    return follow_branches(problem, "s", interval), time.process_time() - start


def error(diagram: Diagram, case: Case) -> float:
    points = [point for point in diagram.points if case.counts(point)]
    return max(
        min((abs(p.parameter - value) for p in points if p.kind == kind), default=np.inf)
        for kind, values in case.known.items()
        for value in values
    )


def against_known_points(name: str, case: Case) -> None:
    coarse, _ = timed(case.build(case.cells), case.interval)
    fine, seconds = timed(case.build(2 * case.cells), case.interval)
    errors = [error(diagram, case) for diagram in (coarse, fine)]
    cells = [name, 2 * case.cells, len(fine.branches), len(fine.points)]
    cells += [sum(map(len, case.known.values())), f"{errors[1]:.1e}"]
    cells += [f"{errors[0] / errors[1]:.2f}", f"{seconds:.0f}"]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def in_other_units() -> None:
    for unit, s_unit in ((1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)):
        problem = carrier(400).at(unit=unit, s_unit=s_unit)
        diagram, seconds = timed(problem, (0.1 * s_unit, 0.6 * s_unit))
        counts = [len(diagram.at(s * s_unit)) for s in (0.5, 0.3, 0.2, 0.14, 0.1)]
        print(
            f"Carrier with y × {unit:g} and ε × {s_unit:g}: {sum(map(len, diagram.branches))} "
            f"points, {len(diagram.points)} special ones, {counts} solutions, {seconds:.1f} s"
        )


def in_a_flow() -> None:
    diagram, seconds = timed(sudden_expansion(), (10, 25))
    print(diagram, diagram.at(25), f"{seconds:.0f} s", sep="\n")


def main() -> None:
    others = {"units": in_other_units, "sudden_expansion": in_a_flow}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join([*CASES, *others]))
    names = parser.parse_args().names or [*CASES, *others]
    if unknown := set(names) - {*CASES, *others}:
        parser.error(f"There is no case {', '.join(unknown)}.")
    print("| Problem | Cells | Branches | Points | Known | Error | Falls by | CPU seconds |")
    print("| --- " * 8 + "|")
    for name in names:
        others[name]() if name in others else against_known_points(name, CASES[name])


if __name__ == "__main__":
    main()
