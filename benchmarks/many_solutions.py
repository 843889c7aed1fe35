"""Problems from the literature whose numbers of solutions are known."""

from collections.abc import Callable

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, dx, grad, inner

from adaptive_newton_fem.problems import Problem, System

type OfPoints = Callable[[np.ndarray], np.ndarray]


def _dirichlet(
    V: fem.FunctionSpace, values: OfPoints, where: OfPoints | None = None
) -> fem.DirichletBC:
    """The condition u = values(x) on the part `where` of the boundary (by default, all of it)."""
    domain = V.mesh
    dim = domain.topology.dim - 1
    where = where or (lambda x: np.full(x.shape[1], True))
    facets = mesh.locate_entities_boundary(domain, dim, where)
    g = fem.Function(V)
    g.interpolate(values)
    return fem.dirichletbc(g, fem.locate_dofs_topological(V, dim, facets))


def elastica(lam: float = 3.9 * np.pi, mu: float = 0.5, cells: int = 200) -> Problem:
    """θ'' + λ² sin θ = μ cos θ on (0, 1), with zero ends.

    At μ = 0.5: 3 solutions (2 stable) for λ = 1.1π, and 7 for λ = 3.9π.
    """
    return Problem(
        name=f"Elastica, λ = {lam / np.pi:.3g}π",
        mesh=lambda comm: mesh.create_unit_interval(comm, cells),
        residual=lambda t, v: (
            (t.dx(0) * v.dx(0) - (lam**2 * ufl.sin(t) - mu * ufl.cos(t)) * v) * dx
        ),
        bcs=0.0,
    )


def allen_cahn(delta: float = 0.04, cells: int = 32) -> Problem:
    """−δΔu + (u³ − u)/δ = 0 on the unit square, u = 1 on x = 0, 1 and u = −1 on y = 0, 1.

    3 solutions (2 stable) at δ = 0.04. The corners get 0, which keeps the symmetry.
    """

    def data(x: np.ndarray) -> np.ndarray:
        return 1.0 * np.isclose(x[0] * (1 - x[0]), 0) - 1.0 * np.isclose(x[1] * (1 - x[1]), 0)

    return Problem(
        name="Allen-Cahn",
        mesh=lambda comm: mesh.create_unit_square(
            comm, cells, cells, diagonal=mesh.DiagonalType.crossed
        ),
        residual=lambda u, v: (delta * inner(grad(u), grad(v)) + (u**3 - u) / delta * v) * dx,
        bcs=lambda V: [_dirichlet(V, data)],
        functionals={
            "energy": lambda u: (
                (delta / 2 * inner(grad(u), grad(u)) + (u**2 - 1) ** 2 / (4 * delta)) * dx
            )
        },
    )


def carrier(epsilon: float = 0.1, cells: int = 400) -> Problem:
    """ε²y'' + 2(1 − x²)y + y² = 1 on (−1, 1), with zero ends.

    16 solutions at ε = 0.1, and 36 at ε = 0.05.
    """

    def residual(y: fem.Function, v: ufl.Argument) -> ufl.Form:
        (x,) = ufl.SpatialCoordinate(y.function_space.mesh)
        return (epsilon**2 * y.dx(0) * v.dx(0) - (2 * (1 - x**2) * y + y**2 - 1) * v) * dx

    return Problem(
        name=f"Carrier, ε = {epsilon}",
        mesh=lambda comm: mesh.create_interval(comm, cells, [-1, 1]),
        residual=residual,
        bcs=0.0,
    )


def landau_de_gennes(epsilon: float = 0.05, cells: int = 32) -> Problem:
    """−ΔQ + (2/ε²)(|Q|² − 1)Q = 0 for Q in R² on the unit square, with tangent anchoring.

    6 stable states, two diagonal and four rotated, and over 60 saddles. A mesh that does not
    resolve ε adds stable states of its own.
    """

    def trapezium(t: np.ndarray) -> np.ndarray:
        return np.minimum(np.minimum(t, 1 - t) / 0.06, 1)

    def data(x: np.ndarray) -> np.ndarray:
        return np.stack([trapezium(x[0]) - trapezium(x[1]), 0 * x[0]])

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        square = mesh.create_unit_square(comm, cells, cells, mesh.CellType.quadrilateral)
        return fem.functionspace(square, ("Lagrange", 1, (2,)))

    return Problem(
        name="Landau-de Gennes well",
        space=space,
        residual=lambda Q, P: (
            (inner(grad(Q), grad(P)) + 2 / epsilon**2 * (dot(Q, Q) - 1) * dot(Q, P)) * dx
        ),
        bcs=lambda V: [_dirichlet(V, data)],
        functionals={
            "energy": lambda Q: (inner(grad(Q), grad(Q)) + (dot(Q, Q) - 1) ** 2 / epsilon**2) * dx
        },
    )


def beam(shortening: float = 0.1, cells: tuple[int, int] = (40, 8)) -> Problem:
    """A neo-Hookean beam (0, 1) × (0, 0.1) under its weight, clamped and shortened by ε.

    3 solutions at ε = 0.05 and 5 at ε = 0.1, of which two are stable.
    """
    young, poisson = 1e6, 0.3
    mu, lam = young / (2 * (1 + poisson)), young * poisson / ((1 + poisson) * (1 - 2 * poisson))

    def energy(u: fem.Function) -> ufl.Form:
        F = ufl.Identity(2) + grad(u)
        log_J = ufl.ln(ufl.det(F))
        return (mu / 2 * (inner(F, F) - 2) - mu * log_J + lam / 2 * log_J**2 + 1000 * u[1]) * dx

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        return fem.functionspace(
            mesh.create_rectangle(comm, [[0, 0], [1, 0.1]], cells), ("Lagrange", 1, (2,))
        )

    def ends(x: np.ndarray) -> np.ndarray:
        return np.isclose(x[0], 0) | np.isclose(x[0], 1)

    return Problem(
        name=f"Neo-Hookean beam, ε = {shortening}",
        space=space,
        residual=lambda u, v: ufl.derivative(energy(u), u, v),
        bcs=lambda V: [_dirichlet(V, lambda x: np.stack([-shortening * x[0], 0 * x[0]]), ends)],
        functionals={"energy": energy, "deflection": lambda u: 10 * u[1] * dx},
    )


def sudden_expansion(
    reynolds: float = 25.0, length: float = 40, cells: tuple[int, int] = (24, 12)
) -> Problem:
    """Steady Navier-Stokes flow from a slit of width 2 into a channel of width 12, Taylor-Hood.

    3 solutions for 18 < Re < 41: one symmetric, and two jets attached to a wall. Unlike the
    published problem, this one has no inlet pipe and a short channel.
    """

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        channel = mesh.create_rectangle(
            comm, [[0, -6], [length, 6]], cells, mesh.CellType.quadrilateral
        )
        x = channel.geometry.x
        x[:, 0] = length * (x[:, 0] / length) ** 1.5
        velocity = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
        pressure = basix.ufl.element("Lagrange", "quadrilateral", 1)
        return fem.functionspace(channel, basix.ufl.mixed_element([velocity, pressure]))

    def residual(w: fem.Function, z: ufl.Argument) -> ufl.Form:
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return (
            inner(grad(u), grad(v)) / reynolds + dot(grad(u) * u, v) - p * div(v) - q * div(u)
        ) * dx

    def bcs(W: fem.FunctionSpace) -> list[fem.DirichletBC]:
        V, _ = W.sub(0).collapse()
        inflow = fem.Function(V)
        inflow.interpolate(lambda x: np.stack([np.maximum(1 - x[1] ** 2, 0), 0 * x[0]]))
        walls = mesh.locate_entities_boundary(
            W.mesh, 1, lambda x: np.isclose(x[0], 0) | np.isclose(abs(x[1]), 6)
        )
        return [
            fem.dirichletbc(inflow, fem.locate_dofs_topological((W.sub(0), V), 1, walls), W.sub(0))
        ]

    return Problem(
        name=f"Sudden expansion, Re = {reynolds:g}",
        space=space,
        residual=residual,
        bcs=bcs,
        functionals={"lift": lambda w: w[1] * dx},
    )


def mittelmann(lam: float = 0.2, cells: int = 20) -> Problem:
    """Δu − 10(u − λeᵘ) = 0 on the unit square, with Neumann conditions.

    Two constant solutions, u exp(−u) = λ. At λ = 0.2 they have Morse indices 0 and 3, and 4 + 4
    more have branched off at λ = 0.2724, with a peak along a side or in a corner: 10 in all.
    """
    return Problem(
        name=f"Mittelmann, λ = {lam}",
        mesh=lambda comm: mesh.create_unit_square(comm, cells, cells, mesh.CellType.quadrilateral),
        residual=lambda u, v: (inner(grad(u), grad(v)) + 10 * (u - lam * ufl.exp(u)) * v) * dx,
    )


def triple_well() -> System:
    """∇E = 0 for E = Σ j(x_j² − 1)², j = 1, 2, 3. 27 roots: 8, 12, 6 and 1 of index 0 to 3."""
    return System(
        name="Three double wells",
        size=3,
        f=lambda x: [4 * (j + 1) * x[j] * (x[j] ** 2 - 1) for j in range(3)],
    )
