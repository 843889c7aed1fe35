"""Load and time loops as users write them, in which nearly every solve is easy.

Each function returns a `Loop` on COMM_WORLD, which is run once:

    F, u, bcs, steps, options = warming()
    problem = NonlinearProblem(F, u, bcs=bcs, petsc_options_prefix="loop_", petsc_options=options)
    for load in steps:
        problem.solve()
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, grad, inner, sym
from user_problems import COMM, _at, _fix, _space, _square, ds, dx

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"} if MPI.COMM_WORLD.size == 1 else MUMPS


class Loop(NamedTuple):
    F: ufl.Form
    u: fem.Function
    bcs: list[fem.DirichletBC]
    steps: Iterator[float]
    """Sets the load or the time of each solve, and yields it."""
    options: dict


def _loading(load: fem.Constant, values: Iterable[float]) -> Iterator[float]:
    for value in values:
        load.value = value
        yield value


def _marching(steps: Iterable[float], u: fem.Function, old: fem.Function) -> Iterator[float]:
    for value in steps:
        old.x.array[:] = u.x.array
        yield value


def from_rest() -> Loop:
    """A fibre-reinforced strip is pulled in 7 steps from load 0, where the residual of u = 0 is
    rounding error, not zero."""
    V = _space(_square(12, 3.0, 1.0, 4), (2, 2))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    deformation = ufl.Identity(2) + grad(u)
    J, fibre = ufl.det(deformation), deformation * ufl.as_vector([np.cos(0.7), np.sin(0.7)])
    energy = 0.7 * (inner(deformation, deformation) + 1) / J ** (2 / 3) + 11 * (J - 1) ** 2
    energy += 3 * (dot(fibre, fibre) - 1) ** 2
    F = ufl.derivative(energy * dx, u, v) - load * v[0] * dx
    return Loop(F, u, [_fix(V, _at(0, 0))], _loading(load, np.linspace(0, 0.3, 7)), DIRECT)


def slender_beam(slenderness: float = 1e3, solves: int = 20) -> Loop:
    """A geometrically exact cantilever under a tip load. Each Newton step stretches it, and the
    next mends that."""
    W = _space(mesh.create_unit_interval(COMM, 100), 2, 2, 2)
    w, load = fem.Function(W), fem.Constant(W.mesh, 0.0)
    x, y, angle = ufl.split(w)
    stretch = (1 + x.dx(0)) * ufl.cos(angle) + y.dx(0) * ufl.sin(angle) - 1
    shear = y.dx(0) * ufl.cos(angle) - (1 + x.dx(0)) * ufl.sin(angle)
    energy = (angle.dx(0) ** 2 + slenderness**2 * (stretch**2 + shear**2 / 3)) / 2 - load * y.dx(0)
    F = ufl.derivative(energy * dx(degree=3), w)
    bcs = [_fix(W.sub(i), _at(0, 0)) for i in range(3)]
    return Loop(F, w, bcs, _loading(load, np.linspace(0, 5, solves + 1)[1:]), DIRECT)


def yielding_plate() -> Loop:
    """Von Mises plasticity with slight hardening, in deformation theory, pulled by its end."""
    V = _space(_square(24, 2.0, 1.0, 12), (2, 2))
    u, v, pull = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    strain = sym(grad(u))
    size = ufl.sqrt(inner(ufl.dev(strain), ufl.dev(strain)) + 1e-30)
    modulus = ufl.conditional(size > 1e-3, 0.99e-3 / size + 0.01, 1)
    stress = 1.7 * ufl.tr(strain) * ufl.Identity(2) + modulus * ufl.dev(strain)
    facets = mesh.locate_entities_boundary(V.mesh, 1, _at(0, 2))
    end = fem.locate_dofs_topological(V.sub(1), 1, facets)
    bcs = [_fix(V, _at(0, 0)), fem.dirichletbc(pull, end, V.sub(1))]
    steps = _loading(pull, np.linspace(0, 0.03, 11)[1:])
    return Loop(inner(stress, grad(v)) * dx, u, bcs, steps, DIRECT)


def warming() -> Loop:
    """100 easy time steps on a small mesh, where the overhead of a call shows."""
    V = _space(_square(24), 1)
    u, old, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    source = fem.Constant(V.mesh, 0.0)
    F = ((u - old) / 0.01 * v + (1 + u**2) * dot(grad(u), grad(v)) - source * v) * dx
    steps = _marching(_loading(source, 10 + 5 * np.sin(np.arange(100) / 5)), u, old)
    return Loop(F, u, [_fix(V, _at(0, 0))], steps, DIRECT)


def indentation() -> Loop:
    """A rigid cylinder of radius 0.5 is pressed 0.05 deep into an elastic block (E 10, ν 0.3) in 15
    steps, with a penalty of 10⁴. P1 on 48 × 24."""
    V = _space(_square(48, 1.0, 0.5, 24), (1, 2))
    u, v, depth = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    x, strain = ufl.SpatialCoordinate(V.mesh), sym(grad(u))
    stress = 7.69 * strain + 5.77 * ufl.tr(strain) * ufl.Identity(2)
    overlap = ufl.max_value(u[1] + depth - (x[0] - 0.5) ** 2, 0)
    pressure = ufl.conditional(x[1] > 0.5 - 1e-9, 1e4 * overlap, 0)
    F = inner(stress, grad(v)) * dx(degree=0) + pressure * v[1] * ds
    return Loop(F, u, [_fix(V, _at(1, 0))], _loading(depth, np.linspace(0, 0.05, 16)[1:]), DIRECT)


def flow_over_a_step() -> Loop:
    """15 backward Euler steps (0.1) of Navier-Stokes with viscosity 0.01 in a 4 × 1 channel. The
    inflow, through the upper half of one end, starts gently. Taylor-Hood on 24 × 8."""
    W = _space(_square(24, 4.0, 1.0, 8), (2, 2), 1)
    w, old = fem.Function(W), fem.Function(W)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    F = dot((u - ufl.split(old)[0]) / 0.1 + grad(u) * u, v) + 0.01 * inner(grad(u), grad(v))
    F -= p * div(v) + q * div(u)
    velocities = W.sub(0).collapse()[0]
    profile, inflow = fem.Function(velocities), fem.Function(velocities)
    profile.interpolate(lambda x: [np.maximum(16 * (x[1] - 0.5) * (1 - x[1]), 0), 0 * x[0]])
    inlet = fem.locate_dofs_geometrical((W.sub(0), velocities), _at(0, 0))
    bcs = [fem.dirichletbc(inflow, inlet, W.sub(0)), _fix(W.sub(0), _at(1, 0, 1))]

    def times() -> Iterator[float]:
        for time in 0.1 * np.arange(1, 16):
            inflow.x.array[:] = np.tanh(2 * time) * profile.x.array
            yield time

    return Loop(F * dx, w, bcs, _marching(times(), w, old), MUMPS)


def spinodal_decomposition() -> Loop:
    """25 Crank-Nicolson steps (5·10⁻⁶) of Cahn-Hilliard with the constants of DOLFINx's demo, from
    c = 0.63 plus ripples of 0.02 and μ = 0. P1-P1 on 32²."""
    W = _space(_square(32), 1, 1)
    w, old = fem.Function(W), fem.Function(W)
    w.sub(0).interpolate(
        lambda x: 0.63 + 0.02 * np.cos(17 * x[0] + 5 * x[1] ** 2) * np.cos(23 * x[1])
    )
    w.x.scatter_forward()
    (c, mu), (a, b) = ufl.split(w), ufl.TestFunctions(W)
    F = (c - old[0]) * a + 5e-6 * dot(grad(mu + old[1]) / 2, grad(a))
    F += (mu - 200 * c * (1 - c) * (1 - 2 * c)) * b - 0.01 * dot(grad(c), grad(b))
    return Loop(F * dx, w, [], _marching(5e-6 * np.arange(1, 26), w, old), DIRECT)


def radiating_block() -> Loop:
    """8 backward Euler steps (20 s) of a 10 cm steel cube at 1200 K that radiates to 300 K, with a
    conductivity that falls as it warms. P1 on 14³, under GMRES with GAMG."""
    V = _space(mesh.create_box(COMM, [[0, 0, 0], [0.1, 0.1, 0.1]], [14, 14, 14]), 1)
    T, old, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    T.x.array[:] = 1200
    F = (3.6e6 * (T - old) / 20 * v + (60 - 0.025 * T) * dot(grad(T), grad(v))) * dx(degree=2)
    F += 0.8 * 5.67e-8 * (T**4 - 300**4) * v * ds
    options = {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-8}
    return Loop(F, T, [], _marching(20.0 * np.arange(1, 9), T, old), options)


LOOPS = [
    from_rest,
    slender_beam,
    yielding_plate,
    warming,
    indentation,
    flow_over_a_step,
    spinodal_decomposition,
    radiating_block,
]
