"""Small nonlinear problems of the kinds that users report as failing.

Each function returns the residual, the unknown holding the start that a user would take, and the
boundary conditions, on COMM_WORLD.
"""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from ufl import div, dot, grad, inner, sym
from ufl.core.expr import Expr

COMM = MPI.COMM_WORLD
dx = ufl.dx(metadata={"quadrature_degree": 4})
ds = ufl.ds(metadata={"quadrature_degree": 4})


type Setup = tuple[ufl.Form, fem.Function, list[fem.DirichletBC]]
type Where = Callable[[np.ndarray], np.ndarray]
type Integrand = Callable[[fem.Function], Expr]


def _square(n: int, width: float = 1.0, height: float = 1.0, m: int | None = None) -> mesh.Mesh:
    return mesh.create_rectangle(COMM, [[0, 0], [width, height]], [n, m or n])


def _space(domain: mesh.Mesh, *parts: int | tuple[int, int]) -> fem.FunctionSpace:
    """Lagrange parts, each a degree or (degree, components)."""
    elements = [
        basix.ufl.element("P", domain.basix_cell(), p[0], shape=(p[1],))
        if isinstance(p, tuple)
        else basix.ufl.element("P", domain.basix_cell(), p)
        for p in parts
    ]
    return fem.functionspace(
        domain, basix.ufl.mixed_element(elements) if parts[1:] else elements[0]
    )


def _at(axis: int, *values: float) -> Where:
    return lambda x: np.any([abs(x[axis] - v) <= 1e-12 * abs(x).max() for v in values], axis=0)


def _walls(x: np.ndarray) -> np.ndarray:
    return _at(0, 0, 1)(x) | _at(1, 0, 1)(x)


def _origin(x: np.ndarray) -> np.ndarray:
    return _at(0, 0)(x) & _at(1, 0)(x)


def _fix(V: fem.FunctionSpace, where: Where, value: float | Callable = 0.0) -> fem.DirichletBC:
    """A Dirichlet condition on a space or subspace; `value` is a number or a function of x."""
    whole = V.collapse()[0] if V.component() else V
    data = fem.Function(whole)
    if callable(value):
        data.interpolate(value)
    else:
        data.x.array[:] = value
    if whole is V:
        return fem.dirichletbc(data, fem.locate_dofs_geometrical(V, where))
    return fem.dirichletbc(data, fem.locate_dofs_geometrical((V, whole), where), V)


def _fill(u: fem.Function, value: float) -> None:
    u.interpolate(lambda x: np.full(x.shape[1], float(value)))


def _lid(W: fem.FunctionSpace, pinned: bool) -> list[fem.DirichletBC]:
    def speed(x: np.ndarray) -> np.ndarray:
        return np.array([1.0 * (_at(1, 1)(x) & ~_at(0, 0, 1)(x)), 0 * x[0]])

    return [_fix(W.sub(0), _walls, speed)] + [_fix(W.sub(1), _origin)] * pinned


def cavity(reynolds: float, n: int = 20, pinned: bool = True) -> Setup:
    """Steady Navier-Stokes, Re (u·∇)u − Δu + ∇p = 0 and div u = 0, divided by Re. Unit square, lid
    speed 1, Taylor-Hood, n² cells, start 0; the pressure is pinned at a corner if `pinned`."""
    W = _space(_square(n), (2, 2), 1)
    w = fem.Function(W)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    F = (
        inner(grad(u), grad(v)) / fem.Constant(W.mesh, float(reynolds))
        + dot(grad(u) * u, v)
        - p * div(v)
        - q * div(u)
    )
    return F * dx, w, _lid(W, pinned)


def bingham_cavity(pinned: bool = True) -> Setup:
    """Stokes flow with viscosity 1 + 10/√(2 D:D + 10⁻⁶) in the lid-driven unit square. Taylor-Hood
    on 12², start 0; the pressure is pinned at a corner if `pinned`."""
    W = _space(_square(12), (2, 2), 1)
    w = fem.Function(W)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    D = sym(grad(u))
    viscosity = 1 + 10 / ufl.sqrt(2 * inner(D, D) + 1e-6)
    return (2 * viscosity * inner(D, grad(v)) - p * div(v) - q * div(u)) * dx, w, _lid(W, pinned)


def richards(dt: float, head: float) -> Setup:
    """One backward Euler step of θ(h)' = (K(h)(h_z + 1))_z in a 100 cm column of van Genuchten soil
    (α 0.0335/cm, n 2, θ 0.102 to 0.368, K_s 0.00922 cm/s), 100 cells, lumped mass. The soil starts
    at the head `head`, which is the guess and the bottom value; the top is at −10 cm."""
    V = _space(mesh.create_interval(COMM, 100, [0, 100]), 1)
    h, v = fem.Function(V), ufl.TestFunction(V)
    _fill(h, head)

    def saturation(h: Expr) -> Expr:
        return (1 + (0.0335 * ufl.min_value(h, -1e-6)) ** 2) ** -0.5

    S = saturation(h)
    K = 0.00922 * ufl.sqrt(S) * (1 + 0.0335 * ufl.min_value(h, -1e-6) * S) ** 2
    lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    F = 0.266 * (S - saturation(fem.Constant(V.mesh, head))) * v * lumped
    F += dt * K * (h.dx(0) + 1) * v.dx(0) * dx
    return F, h, [_fix(V, _at(0, 0), head), _fix(V, _at(0, 100), -10.0)]


def nernst_planck(volts: float) -> Setup:
    """Steady Poisson-Nernst-Planck in SI units: a 1:1 salt of 1 mol/m³ in 100 nm of water, blocking
    electrode at `volts`, bulk values at the other end. 200 graded cells; start φ = 0, c = 1."""
    domain = mesh.create_unit_interval(COMM, 200)
    domain.geometry.x[:, 0] = 1e-7 * domain.geometry.x[:, 0] ** 3
    W = _space(domain, 1, 1, 1)
    w = fem.Function(W)
    (phi, plus, minus), (v, a, b) = ufl.split(w), ufl.TestFunctions(W)
    _fill(w.sub(1), 1), _fill(w.sub(2), 1)
    F = 7e-10 * phi.dx(0) * v.dx(0) - 96485 * (plus - minus) * v
    for c, test, sign in (plus, a, 1), (minus, b, -1):
        F += 1e-9 * (c.dx(0) + sign * c * phi.dx(0) / 0.0257) * test.dx(0)
    bulk = [_fix(W.sub(i), _at(0, 1e-7), value) for i, value in enumerate([0.0, 1.0, 1.0])]
    return F * dx, w, [*bulk, _fix(W.sub(0), _at(0, 0), volts)]


def _rubber(u: fem.Function, v: ufl.Argument) -> Expr:
    deformation = ufl.Identity(2) + grad(u)
    cofactor = ufl.inv(deformation).T
    return inner(deformation - cofactor + 1.5 * ufl.ln(ufl.det(deformation)) * cofactor, grad(v))


def snapping_arch() -> Setup:
    """A clamped neo-Hookean arch (μ 1, λ 1.5, span 20, thickness 0.4, rise 1) under a dead weight
    of 0.004, past its limit load, in one step. P2, start 0."""
    domain = _square(30, 20, 0.4, 2)
    domain.geometry.x[:, 1] += np.sin(np.pi * domain.geometry.x[:, 0] / 20)
    V = _space(domain, (2, 2))
    u, v = fem.Function(V), ufl.TestFunction(V)
    return (_rubber(u, v) + 0.004 * v[1]) * dx, u, [_fix(V, _at(0, 0, 20))]


def stretched_tissue() -> Setup:
    """Incompressible tissue in Pa, W = a/2b exp(b(I₁ − 3)) + a_f/2b_f exp(b_f (I₄ − 1)₊²) − p(J −
    1), with isochoric invariants, fibres along x, a = 2280, b = 9.7, a_f = 1685, b_f = 15.8. A unit
    cube is clamped on one face, and a suction of 5000 follows the opposite one. Taylor-Hood on 3³,
    start u = 0, p = 0."""
    W = _space(mesh.create_unit_cube(COMM, 3, 3, 3), (2, 3), 1)
    w = fem.Function(W)
    (u, p), (v, _) = ufl.split(w), ufl.TestFunctions(W)
    deformation = ufl.Identity(3) + grad(u)
    J = ufl.det(deformation)
    C = deformation.T * deformation * J ** (-2 / 3)
    energy = 2280 / 19.4 * ufl.exp(9.7 * (ufl.tr(C) - 3)) - p * (J - 1)
    energy += 1685 / 31.6 * ufl.exp(15.8 * ufl.max_value(C[0, 0] - 1, 0) ** 2)
    pull = ufl.conditional(ufl.SpatialCoordinate(W.mesh)[0] > 1 - 1e-9, 5000, 0)
    suction = pull * dot(ufl.cofac(deformation) * ufl.FacetNormal(W.mesh), v) * ds
    return ufl.derivative(energy * dx, w) - suction, w, [_fix(W.sub(0), _at(0, 0))]


def michaelis_menten() -> Setup:
    """Oxygen uptake, Δc = 100 c/(0.01 + c) in the unit square with c = 1 on the walls. P1 on 40²
    with lumped reaction, start 1. Only one root is positive; others lie beyond the pole at
    −0.01."""
    V = _space(_square(40), 1)
    c, v = fem.Function(V), ufl.TestFunction(V)
    lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    F = dot(grad(c), grad(v)) * dx + 100 * c / (0.01 + c) * v * lumped
    _fill(c, 1)
    return F, c, [_fix(V, _walls, 1.0)]


def recombination() -> Setup:
    """Steady hydrogen in 1 cm of metal at 1000 K: D c'' = 0 with D = 4.5·10⁻⁹, an influx of 7·10²³
    at one face, and recombination 4.6·10⁻²¹ c² at both. 100 cells, start 0, where J is singular."""
    V = _space(mesh.create_interval(COMM, 100, [0, 0.01]), 1)
    c, v = fem.Function(V), ufl.TestFunction(V)
    lit = ufl.conditional(ufl.SpatialCoordinate(V.mesh)[0] < 0.005, 7e23, 0)
    return (
        4.5e-9 * c.dx(0) * v.dx(0) * dx + (4.6e-21 * c**2 - lit) * v * ds,
        c,
        [],
    )


def porous_medium() -> Setup:
    """One backward Euler step (0.1) of u' = div(3u² ∇u) from the dry state 0, which is the guess,
    with u = 1 on the left of the unit interval. 100 cells, lumped mass."""
    V = _space(mesh.create_unit_interval(COMM, 100), 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    return u * v * lumped + 0.3 * u**2 * u.dx(0) * v.dx(0) * dx, u, [_fix(V, _at(0, 0), 1.0)]


def phase_separation() -> Setup:
    """One backward Euler step (5·10⁻⁵) of Cahn-Hilliard with f = 100 c²(1 − c)², λ = 0.01 and
    natural conditions, from c = 0.63 plus ripples of 0.02 and μ = 0. P1-P1 on 24². The step has
    many roots."""
    W = _space(_square(24), 1, 1)
    w, old = fem.Function(W), fem.Function(W)
    for f in w, old:
        f.sub(0).interpolate(
            lambda x: 0.63 + 0.02 * np.cos(17 * x[0] + 5 * x[1] ** 2) * np.cos(23 * x[1])
        )
    (c, mu), (a, b) = ufl.split(w), ufl.TestFunctions(W)
    F = (c - old[0]) * a + 5e-5 * dot(grad(mu), grad(a))
    F += (mu - 200 * c * (1 - c) * (1 - 2 * c)) * b - 0.01 * dot(grad(c), grad(b))
    return F * dx, w, []


def pure_neumann(imbalance: float = 0.0, n: int = 16) -> Setup:
    """−div((1 + |∇u|²) ∇u) = 100 cos πx cos πy + imbalance, with natural conditions and no pinned
    value. P1 on 16² quadrilaterals, start 0. With an imbalance there is no solution."""
    V = _space(mesh.create_unit_square(COMM, n, n, mesh.CellType.quadrilateral), 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    x = ufl.SpatialCoordinate(V.mesh)
    source = 100 * ufl.cos(np.pi * x[0]) * ufl.cos(np.pi * x[1]) + fem.Constant(V.mesh, imbalance)
    return ((1 + dot(grad(u), grad(u))) * dot(grad(u), grad(v)) - source * v) * dx, u, []


def stiff_rubber(lam: float = 5e4, weight: float = 0.1) -> Setup:
    """A 4 × 1 neo-Hookean cantilever with μ = 1 and λ = `lam`, under its weight in one step. P2,
    start 0."""
    V = _space(_square(12, 4, 1, 3), (2, 2))
    u, v = fem.Function(V), ufl.TestFunction(V)
    deformation = ufl.Identity(2) + grad(u)
    ln = ufl.ln(ufl.det(deformation))
    energy = inner(deformation, deformation) / 2 - ln + lam / 2 * ln**2 + weight * u[1]
    return ufl.derivative(energy * dx, u, v), u, [_fix(V, _at(0, 0))]


def p_laplace(p: int = 4) -> Setup:
    """−div(|∇u|^(p−2) ∇u) = 1 with zero walls, unregularised. P1 on 16², start 0, where J is
    zero."""
    V = _space(_square(16), 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    flux = dot(grad(u), grad(u)) ** (p // 2 - 1) * grad(u)
    return (dot(flux, grad(v)) - v) * dx, u, [_fix(V, _walls)]


def ignition(lam: float = 9.0, beta: float = 0.15) -> Setup:
    """−Δu = λ exp(u/(1 + βu)) with zero walls. P1 on 24², start 0. At λ = 9 the only solution lies
    past two folds; with β = 0 and λ = 7.5 there is none."""
    V = _space(_square(24), 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (
        dot(grad(u), grad(v))
        - fem.Constant(V.mesh, lam) * ufl.exp(u / (1 + fem.Constant(V.mesh, beta) * u)) * v
    )
    return F * dx, u, [_fix(V, _walls)]


def steep_wall() -> Setup:
    """10⁻⁶(−Δu + exp(u) − 721) = 0 with natural conditions. P1 on 8², start 0. Under GMRES with LU,
    a trial's linear solve overflows."""
    V = _space(_square(8), 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    return 1e-6 * (dot(grad(u), grad(v)) + (ufl.exp(u) - 721) * v) * dx, u, []


def sinh_layer(wall: float = 100.0) -> Setup:
    """−u″ + sinh u = 0 on the unit interval, with u = `wall` on the left and 0 on the right. 1000
    cells, start 0. The Jacobian is positive definite everywhere."""
    V = _space(mesh.create_unit_interval(COMM, 1000), 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = u.dx(0) * v.dx(0) + ufl.sinh(u) * v
    return F * dx, u, [_fix(V, _at(0, 0), wall), _fix(V, _at(0, 1))]


def floating_roller(gap: float = 1e-4, start: float = 0.0) -> Setup:
    """A steel roller of size 0.02 is pressed by a force on to a rigid plane `gap` below it, and is
    free until it touches. Q1 on 30 × 20 graded cells, start u_y = `start`. The least u_y is
    −gap − 1.3046145·10⁻⁵."""
    domain = mesh.create_unit_square(COMM, 30, 20, mesh.CellType.quadrilateral)
    domain.geometry.x[:, :2] = 0.02 * domain.geometry.x[:, :2] ** 2.5
    V = _space(domain, (1, 2))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    u.x.array[1::2] = start
    strain = sym(grad(u))
    stress = 1.6e11 * strain + 1.2e11 * ufl.tr(strain) * ufl.Identity(2)
    push = 1e16 * ufl.max_value(-(fem.Constant(domain, gap) + x[0] ** 2 / 0.1 + u[1]), 0)
    force = ufl.conditional(x[1] < 1e-12, push, 0) - ufl.conditional(x[1] > 0.02 - 1e-12, 2e7, 0)
    F = inner(stress, grad(v)) * dx(degree=2) - force * v[1] * ds(degree=2)
    return F, u, [_fix(V.sub(0), _at(0, 0))]


def balloon(start: float = 0.0) -> Setup:
    """A Mooney-Rivlin sphere (radius 0.04, skin 3·10⁻⁴, C₁ 1.7·10⁵, C₂ 1.2·10⁴) under the pressure
    `start`, which is the form's only Constant. P2 on 24 cells of a meridian, start 0. At pressure 0
    the residual is rounding error, not zero. The path folds at 3604.772 and 2709.022."""
    radius, skin = 0.04, 3e-4
    V = _space(mesh.create_interval(COMM, 24, [0, np.pi / 2]), (2, 2))
    u, (t,) = fem.Function(V), ufl.SpatialCoordinate(V.mesh)
    r, z = radius * ufl.sin(t) + u[0], radius * ufl.cos(t) + u[1]
    a, b = (r.dx(0) ** 2 + z.dx(0) ** 2) / radius**2, (r / radius / ufl.sin(t)) ** 2
    density = 1.7e5 * (a + b + 1 / (a * b)) + 1.2e4 * (1 / a + 1 / b + a * b)
    energy, volume = skin * radius**2 * ufl.sin(t) * density, -(r**2) * z.dx(0) / 2
    F = ufl.derivative((energy - fem.Constant(V.mesh, start) * volume) * dx(degree=6), u)
    return F, u, [_fix(V.sub(0), _at(0, 0)), _fix(V.sub(1), _at(0, np.pi / 2))]


def mean(u: fem.Function, integrand: Integrand) -> float:
    """The mean of `integrand(u)` over the domain. Collective."""
    domain = u.function_space.mesh
    forms = integrand(u) * dx, fem.Constant(domain, default_scalar_type(1)) * dx
    total, size = (domain.comm.allreduce(fem.assemble_scalar(fem.form(f))) for f in forms)
    return total / size


def itself(u: fem.Function) -> Expr:
    return u


def speed_squared(w: fem.Function) -> Expr:
    return w[0] ** 2 + w[1] ** 2


# By name: the builder, an integrand, and its mean at the solution (None if there are many roots).
# The values come from load steps, a multiplier, or a start close by.
CASES = {
    "cavity_2500": (partial(cavity, 2500), speed_squared, 0.129566363),
    "cavity_unpinned": (partial(cavity, 100, 12, False), speed_squared, 0.0697915837),
    "bingham": (bingham_cavity, speed_squared, 0.0299566129),
    "bingham_unpinned": (partial(bingham_cavity, False), speed_squared, 0.0299566129),
    "pure_neumann": (pure_neumann, lambda u: dot(grad(u), grad(u)), 4.02992986),
    "richards": (partial(richards, 600, -100.0), itself, -75.1354068),
    "nernst_planck": (partial(nernst_planck, 0.2), lambda w: w[2], 10.280861),
    "porous_medium": (porous_medium, itself, 0.387319851),
    "snapping_arch": (snapping_arch, lambda u: u[1], -2.00857727),
    "stretched_tissue": (stretched_tissue, lambda w: w[0] ** 2, 0.00442465699),
    "stiff_rubber": (stiff_rubber, lambda u: u[1], -1.73078066),
    "recombination": (recombination, itself, 6.16848876e21),
    "p_laplace": (p_laplace, itself, 0.0985029286),
    "ignition": (ignition, itself, 204.354780),
    "phase_separation": (phase_separation, lambda w: w[0], None),
    "steep_wall": (steep_wall, itself, np.log(721)),
}
# With the bound c ≥ 0. Without it, Newton's methods jump the pole to a root with mean −2.513.
BOUNDED = {"michaelis_menten": (michaelis_menten, itself, 0.19879781)}
WITHOUT_SOLUTION = {
    "unbalanced": partial(pure_neumann, 1.0),
    "explosion": partial(ignition, 7.5, 0.0),
}
