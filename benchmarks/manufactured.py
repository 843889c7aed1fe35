"""Problems on coarse meshes, with a number whose value for the PDE is known. A seed draws each.

Their data are parameters, so that a family compiles its forms once.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, dx, grad, inner
from ufl.core.expr import Expr

from adaptive_newton_fem import Solution, SpecialPoint, follow_branches, guesses, sweep
from adaptive_newton_fem.problems import Problem

BRATU_FOLDS = {1: 3.513830719125161, 2: 6.808124423}
L_SHAPE_EIGENVALUE = 9.6397238440
CELL = mesh.CellType
type Random = np.random.Generator


class Case(NamedTuple):
    problem: Problem
    exact: float
    tolerance: float
    measure: str | None = None
    interval: tuple[float, float] | None = None  # of p, where the subject is the first point

    def subject(self) -> Solution | SpecialPoint:
        options = {"progress": False, "comm": MPI.COMM_SELF}
        if self.interval:
            return follow_branches(self.problem, "p", self.interval, **options).points[0]
        return sweep(self.problem, guesses.Eigenmodes([0.0]), engine="petsc", **options).solutions[
            0
        ]


def box(cells: list[int], cell: CELL = CELL.triangle, sides: list[float] | None = None) -> Callable:
    ends = np.array([[0.0] * len(cells), sides or [1.0] * len(cells)])
    if len(cells) == 1:
        return lambda comm: mesh.create_interval(comm, cells[0], ends[:, 0])
    create = mesh.create_rectangle if len(cells) == 2 else mesh.create_box
    return lambda comm: create(comm, list(ends), cells, cell)


def l_shape(cells: int = 2) -> Callable:
    """(−1, 1)² without its lower right quarter, with so many cells along a unit."""

    def made(comm: MPI.Comm) -> mesh.Mesh:
        square = mesh.create_rectangle(MPI.COMM_SELF, [[-1, -1], [1, 1]], [2 * cells] * 2)
        nodes, table = square.geometry.x[:, :2], square.geometry.dofmaps[0]
        x, y = nodes[table].mean(axis=1).T
        used, table = np.unique(table[(x < 0) | (y > 0)], return_inverse=True)
        given, element = (
            slice(0 if comm.rank else None),
            square.ufl_domain().ufl_coordinate_element(),
        )
        return mesh.create_mesh(comm, table[given], element, nodes[used][given])

    return made


def place(u: fem.Function) -> ufl.SpatialCoordinate:
    return ufl.SpatialCoordinate(u.function_space.mesh)


def integral(function: Callable, dimension: int, panels: int = 8) -> float:
    """Over the unit box, by Gauss's rule on panels."""
    points, weights = np.polynomial.legendre.leggauss(12)
    points = ((np.arange(panels)[:, None] + (points + 1) / 2) / panels).ravel()
    values = function(np.array(np.meshgrid(*[points] * dimension, indexing="ij")))
    for _ in range(dimension):
        values = values @ np.tile(weights, panels) / (2 * panels)
    return float(values)


def _tolerance(random: Random, degree: int, dimension: int) -> float:
    digits = (
        {1: (5, 8), 2: (2.5, 4), 3: (1.5, 2)}
        if degree == 1
        else {1: (6, 9), 2: (4, 6.5), 3: (2.5, 3.5)}
    )
    return 10 ** -random.uniform(*digits[dimension])


def _wave(lib: ModuleType, x: np.ndarray, dimension: int, a: float, b: float, c: float) -> object:
    return 1 + a * lib.sin(b * x[0] + c) * lib.cos(c * sum(x[i] for i in range(1, dimension)) + b)


def _waves(random: Random) -> dict[str, float]:
    return {"a": random.uniform(0.3, 1), "b": random.uniform(1, 6), "c": random.uniform(1, 6)}


def smooth(random: Random) -> Case:
    """Nonlinear diffusion in any unit, on any cell."""
    cell = random.choice(
        [
            CELL.interval,
            CELL.triangle,
            CELL.triangle,
            CELL.quadrilateral,
            CELL.tetrahedron,
            CELL.hexahedron,
        ]
    )
    dimension, degree = mesh.cell_dim(cell), int(random.integers(1, 3))
    values, unit = _waves(random), 10 ** random.uniform(-6, 6)

    def residual(u: Expr, v: Expr, a: Expr, b: Expr, c: Expr, unit: Expr) -> ufl.Form:
        def terms(w: Expr) -> Expr:
            return (1 + w**2) * inner(grad(w), grad(v)) + w**3 * v

        return (terms(u / unit) - terms(_wave(ufl, place(u), dimension, a, b, c))) * dx(degree=6)

    problem = Problem(
        name="smooth",
        mesh=box(random.integers(2, 7 - dimension, dimension).tolist(), cell),
        degree=degree,
        parameters=values | {"unit": unit},
        residual=residual,
        bcs=lambda x, a, b, c, unit: unit * _wave(np, x, dimension, a, b, c),
        functionals={"square": lambda u: u**2 * dx},
    )
    power = int(random.integers(1, 3))
    exact = integral(lambda x: (unit * _wave(np, x, dimension, **values)) ** power, dimension, 3)
    return Case(
        problem, exact, _tolerance(random, degree, dimension), ("integral", "square")[power - 1]
    )


def corner(random: Random) -> Case:
    """r^α·sin αθ at the L's corner, or where a Dirichlet condition ends along a straight side."""
    is_l, height, degree = random.random() < 0.5, random.uniform(0.5, 2), int(random.integers(1, 3))
    alpha, count = (2 / 3 if is_l else 1 / 2), int(random.integers(2, 4))

    def singular(lib: ModuleType, x: np.ndarray) -> object:
        # The angle counts from the positive x axis, with its cut outside the domain.
        angle = (ufl.atan2 if lib is ufl else np.arctan2)(-x[0] - x[1], x[1] - x[0]) + 3 * np.pi / 4
        return (x[0] ** 2 + x[1] ** 2) ** (alpha / 2) * lib.sin(alpha * angle)

    def bcs(V: fem.FunctionSpace) -> list[fem.DirichletBC]:
        def is_held(x: np.ndarray) -> np.ndarray:
            return is_l | (x[0] >= 0) | (x[0] == -1) | (x[1] == 1)

        V.mesh.topology.create_connectivity(1, 2)
        facets = mesh.exterior_facet_indices(V.mesh.topology)
        facets = facets[is_held(mesh.compute_midpoints(V.mesh, 1, facets).T)]
        data = fem.Function(V)
        data.interpolate(lambda x: height * singular(np, x))
        return [fem.dirichletbc(data, fem.locate_dofs_topological(V, 1, facets))]

    def half(comm: MPI.Comm) -> mesh.Mesh:
        return mesh.create_rectangle(comm, [[-1, 0], [1, 1]], [2**count, 2])

    problem = Problem(
        name="corner",
        mesh=l_shape(count) if is_l else half,
        degree=degree,
        parameters={"height": height},
        residual=lambda u, v, height: (
            (inner(grad(u), grad(v)) + (u**3 - (height * singular(ufl, place(u))) ** 3) * v)
            * dx(degree=6)
        ),
        bcs=bcs,
    )
    exact = 0.0
    for start in np.arange(6 if is_l else 4) * np.pi / 4:

        def along_rays(t: np.ndarray, start: float = start) -> np.ndarray:
            reach = 1 / np.maximum(
                abs(np.cos(angle := start + t[0] * np.pi / 4)), abs(np.sin(angle))
            )
            return np.sin(alpha * angle) * reach ** (alpha + 2) / (alpha + 2) * np.pi / 4

        exact += height * integral(along_rays, 1)
    return Case(problem, exact, _tolerance(random, degree, 2))


def layer(random: Random) -> Case:
    """ε²u″ = u − 1 or εu″ = u′ − 1 along x, with u = 0 at both ends."""
    dimension, is_convected = int(random.integers(1, 3)), random.random() < 0.5
    width, degree = 10 ** -random.uniform(*{1: (2, 5), 2: (1.3, 2.3)}[dimension]), 2

    def residual(u: Expr, v: Expr, width: Expr) -> ufl.Form:
        if is_convected:
            return (width * inner(grad(u), grad(v)) + (u.dx(0) - 1) * v) * dx
        return (width**2 * inner(grad(u), grad(v)) + (u - 1) * v) * dx

    problem = Problem(
        name="layer",
        mesh=box(random.integers(3, 7, dimension).tolist()),
        degree=degree,
        parameters={"width": width},
        residual=residual,
        bcs=lambda V: fem.dirichletbc(
            0.0,
            fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(2 * x[0] - 1), 1, 0, 1e-14)),
            V,
        ),
        functionals={"square": lambda u: u**2 * dx},
    )
    tolerance = 10 ** -random.uniform(*{1: (5, 8), 2: (4, 5.5)}[dimension])
    if is_convected:  # up to exp(−1/ε)
        return Case(problem, 1 / 3 - 3 / 2 * width + 2 * width**2, tolerance, "square")
    return Case(problem, 1 - 2 * width * np.tanh(1 / (2 * width)), tolerance)


def front(random: Random) -> Case:
    """An oblique inner layer, of which the first mesh sees little."""
    values = {
        "k": random.uniform(10, 40),
        "slope": random.uniform(-1, 1),
        "at": random.uniform(0.3, 0.7),
    }

    def step(lib: ModuleType, x: np.ndarray, k: float, slope: float, at: float) -> object:
        return 1 + lib.tanh(k * (x[0] - at + slope * (x[1] - 0.5)))

    def residual(u: Expr, v: Expr, k: Expr, slope: Expr, at: Expr) -> ufl.Form:
        w = step(ufl, place(u), k, slope, at)
        return (inner(grad(u), grad(v)) + (u**3 - w**3 + div(grad(w))) * v) * dx(degree=6)

    problem = Problem(
        name="front",
        mesh=box([4, 4]),
        degree=2,
        parameters=values,
        residual=residual,
        bcs=lambda x, k, slope, at: step(np, x, k, slope, at),
        functionals={"square": lambda u: u**2 * dx},
    )
    exact = integral(lambda x: step(np, x, **values) ** 2, 2, 40)
    return Case(problem, exact, 10 ** -random.uniform(3, 5), "square")


def elasticity(random: Random) -> Case:
    """A neo-Hookean block, with a displacement that is prescribed on all sides."""
    cell = random.choice([CELL.triangle, CELL.triangle, CELL.quadrilateral, CELL.tetrahedron])
    dimension, values = mesh.cell_dim(cell), _waves(random) | {"lam": random.uniform(1, 20)}

    def moved(lib: ModuleType, x: np.ndarray, a: float, b: float, c: float) -> list:
        orders = ((b, c), (c, b), (b, b))[:dimension]
        return [_wave(lib, x, dimension, a, *order) / 40 for order in orders]

    def residual(u: Expr, v: Expr, a: Expr, b: Expr, c: Expr, lam: Expr) -> ufl.Form:
        def stress(w: Expr) -> Expr:
            D = ufl.Identity(dimension) + grad(w)
            return D + (lam * ufl.ln(ufl.det(D)) - 1) * ufl.inv(D).T

        exact = ufl.as_vector(moved(ufl, place(u), a, b, c))
        return inner(stress(u) - stress(exact), grad(v)) * dx(degree=4)

    shapes = {name: values[name] for name in "abc"}
    problem = Problem(
        name="elasticity",
        mesh=box([5 - dimension] * dimension, cell),
        degree=2,
        shape=(dimension,),
        parameters=values,
        residual=residual,
        bcs=lambda x, a, b, c: moved(np, x, a, b, c),
        functionals={"square": lambda u: inner(u, u) * dx},
    )
    exact = integral(lambda x: sum(w**2 for w in moved(np, x, **shapes)), dimension, 3)
    return Case(problem, exact, _tolerance(random, 2, dimension), "square")


def flow(random: Random) -> Case:
    """Kovasznay's, with Taylor and Hood's elements. A scalar gives the pressure the mean zero."""
    reynolds, cell = (
        random.uniform(5, 40),
        random.choice([CELL.triangle, CELL.triangle, CELL.quadrilateral]),
    )
    rate = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2)

    def velocity(x: np.ndarray) -> np.ndarray:
        turning = np.exp(rate * x[0] + 2j * np.pi * x[1])
        return np.array([1 - turning.real, rate / (2 * np.pi) * turning.imag])

    def space(domain: mesh.Mesh) -> fem.FunctionSpace:
        parts = [
            basix.ufl.element("P", domain.basix_cell(), k, shape=s) for k, s in ((2, (2,)), (1, ()))
        ]
        return fem.functionspace(domain, basix.ufl.mixed_element(parts))

    def residual(w: Expr, z: Expr, re: Expr, leak: Expr) -> ufl.Form:
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return (
            inner(grad(u), grad(v)) / re + dot(grad(u) * u, v) - p * div(v) - q * (div(u) - leak)
        ) * dx

    def bcs(W: fem.FunctionSpace) -> fem.DirichletBC:
        data = fem.Function(V := W.sub(0).collapse()[0])
        data.interpolate(velocity)
        W.mesh.topology.create_connectivity(1, 2)
        sides = mesh.exterior_facet_indices(W.mesh.topology)
        return fem.dirichletbc(data, fem.locate_dofs_topological((W.sub(0), V), 1, sides), W.sub(0))

    problem = Problem(
        name="flow",
        mesh=box(random.integers(3, 6, 2).tolist(), cell),
        space=space,
        parameters={"re": reynolds},
        residual=residual,
        bcs=bcs,
        scalars={"leak": lambda w: w[2] * dx},
        functionals={
            "energy": lambda w: (w[0] ** 2 + w[1] ** 2) * dx,
            "drop": lambda w: w[2] * place(w)[0] * dx,
        },
    )
    if random.random() < 0.5:
        exact, name = integral(lambda x: (velocity(x) ** 2).sum(axis=0), 2), "energy"
    else:
        exact, name = integral(lambda x: -np.exp(2 * rate * x[0]) / 2 * (x[0] - 0.5), 1), "drop"
    return Case(problem, exact, 10 ** -random.uniform(3, 5), name)


def bratu(domain: Callable, degree: int = 2) -> Problem:
    return Problem(
        name="Bratu",
        mesh=domain,
        degree=degree,
        parameters={"p": 1.0},
        residual=lambda u, v, p: (inner(grad(u), grad(v)) - p * ufl.exp(u) * v) * dx,
        bcs=0.0,
    )


def allen_cahn(domain: Callable, degree: int = 2) -> Problem:
    return Problem(
        name="Allen-Cahn",
        mesh=domain,
        degree=degree,
        parameters={"p": 1.0},
        residual=lambda u, v, p: (inner(grad(u), grad(v)) - p * (u - u**3) * v) * dx,
        bcs=0.0,
    )


def brusselator(cells: int, b: float = 5.45, degree: int = 2) -> Case:
    """p is the length of the reactor."""

    def residual(w: Expr, z: Expr, p: Expr, b: Expr) -> ufl.Form:
        X, Y = w[0], w[1]
        diffusion = (0.008 * X.dx(0) * z[0].dx(0) + 0.004 * Y.dx(0) * z[1].dx(0)) / p**2
        return (diffusion - (X**2 * Y - (b + 1) * X + 2) * z[0] - (b * X - X**2 * Y) * z[1]) * dx

    problem = Problem(
        name="Brusselator",
        mesh=box([cells]),
        degree=degree,
        shape=(2,),
        parameters={"p": 0.5, "b": b},
        residual=residual,
        bcs=lambda x, b: [2.0, b / 2],
        mass=lambda w, z: inner(w, z) * dx,
    )
    exact = np.pi * np.sqrt(0.012 / (b - 5))
    return Case(problem, exact, 1e-7, interval=(0.7 * exact, 1.3 * exact))


def special_point(random: Random) -> Case:
    length, degree = 10 ** random.uniform(-2, 2), int(random.integers(1, 3))
    match random.integers(3):
        case 0:
            problem = bratu(box([int(random.integers(3, 9))], sides=[length]), degree)
            exact, dimension = BRATU_FOLDS[1] / length**2, 1
        case 1:
            sides, cell = (
                [length, length * random.uniform(0.5, 1)],
                random.choice([CELL.triangle, CELL.quadrilateral]),
            )
            problem = allen_cahn(box([4, 4], cell, sides), degree)
            exact, dimension = np.pi**2 * sum(side**-2 for side in sides), 2
        case _:
            return brusselator(int(random.integers(3, 9)), random.uniform(5.2, 5.6))
    return Case(
        problem, exact, _tolerance(random, degree, dimension), interval=(exact / 2, 1.4 * exact)
    )


FAMILIES = [smooth, corner, layer, front, elasticity, flow, special_point]


def drawn(seed: int) -> tuple[str, Case]:
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(seed))
