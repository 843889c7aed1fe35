"""Problems on which plain Newton, or a rule with a fixed tolerance, does badly.

Each function takes a communicator and returns the residual, the unknown holding the guess, and the
boundary conditions. `HARD` are the seven that the default rule is measured on; `FURTHER` are more
of their kinds.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from ufl import ds, dx, grad, inner

Setup = tuple[ufl.Form, fem.Function, list[fem.DirichletBC]]


def _unknown(domain: mesh.Mesh, shape: tuple[int, ...] = ()) -> tuple[fem.Function, ufl.Argument]:
    space = fem.functionspace(domain, ("Lagrange", 1, shape))
    return fem.Function(space), ufl.TestFunction(space)


def _held(u: fem.Function, values: Callable, where: Callable | None = None) -> fem.DirichletBC:
    space = u.function_space
    facet_dim = space.mesh.topology.dim - 1
    everywhere = lambda x: np.full(x.shape[1], True)  # noqa: E731
    facets = mesh.locate_entities_boundary(space.mesh, facet_dim, where or everywhere)
    data = fem.Function(space)
    data.interpolate(values)
    return fem.dirichletbc(data, fem.locate_dofs_topological(space, facet_dim, facets))


def large_linear(comm: MPI.Comm) -> Setup:
    """−Δu = 10⁶ with u = 10⁵ on the boundary."""
    u, v = _unknown(mesh.create_unit_square(comm, 16, 16))
    return (inner(grad(u), grad(v)) - 1e6 * v) * dx, u, [_held(u, lambda x: 1e5 + 0 * x[0])]


def sinh_layer(comm: MPI.Comm) -> Setup:
    """u'' = sinh u with u(0) = 30 and u(1) = 0."""
    u, v = _unknown(mesh.create_unit_interval(comm, 1000))
    F = (inner(grad(u), grad(v)) + ufl.sinh(u) * v) * dx
    return F, u, [_held(u, lambda x: 30 * (1 - x[0]))]


def compressed_bar(comm: MPI.Comm) -> Setup:
    """A nearly incompressible bar whose energy is NaN if the ends are imposed on the guess."""
    u, v = _unknown(mesh.create_unit_interval(comm, 10))
    s = 1 + u.dx(0)
    energy = ((s**2 - 1) / 2 - ufl.ln(s) + 500 * ufl.ln(s) ** 2) * dx
    return ufl.derivative(energy, u, v), u, [_held(u, lambda x: -0.1 * x[0])]


def p_laplace(comm: MPI.Comm, power: float = 4.5, cells: int = 16) -> Setup:
    """−div((0.01 + |∇u|²)^4.5 ∇u) = 1 + cos 2πx sin 2πy."""
    u, v = _unknown(mesh.create_unit_square(comm, cells, cells))
    x, y = ufl.SpatialCoordinate(u.function_space.mesh)
    load = 1 + ufl.cos(2 * ufl.pi * x) * ufl.sin(2 * ufl.pi * y)
    flux = (0.01 + inner(grad(u), grad(u))) ** power * grad(u)
    return (inner(flux, grad(v)) - load * v) * dx, u, [_held(u, lambda x: 0 * x[0])]


def electrode(comm: MPI.Comm) -> Setup:
    """−Δu = 5 with ∂u/∂n = −0.002 sinh(19.5u)."""
    u, v = _unknown(mesh.create_unit_square(comm, 16, 16))
    return (inner(grad(u), grad(v)) - 5 * v) * dx + 0.002 * ufl.sinh(19.5 * u) * v * ds, u, []


def minimal_surface(comm: MPI.Comm, cells: int = 24) -> Setup:
    """The minimal surface over u = sin 2π(x + y) on the boundary."""
    u, v = _unknown(mesh.create_unit_square(comm, cells, cells))
    F = inner(grad(u), grad(v)) / ufl.sqrt(1 + inner(grad(u), grad(u))) * dx
    return F, u, [_held(u, lambda x: np.sin(2 * np.pi * (x[0] + x[1])))]


def tiny_arctan(comm: MPI.Comm) -> Setup:
    """−(10⁻³/s)u'' + arctan(u/s) = 0 with s = 10⁻⁶, from u = 10s."""
    u, v = _unknown(mesh.create_unit_interval(comm, 50))
    s = 1e-6
    u.x.array[:] = 10 * s
    return (1e-3 / s * inner(grad(u), grad(v)) + ufl.atan(u / s) * v) * dx, u, []


def _neo_hookean(u: fem.Function, lame: float) -> ufl.Form:
    deformation = ufl.Identity(len(u)) + grad(u)
    log_volume = ufl.ln(ufl.det(deformation))
    stretch = inner(deformation, deformation) - len(u)
    return (stretch / 2 - log_volume + lame / 2 * log_volume**2) * dx(degree=2)


def bent_beam(comm: MPI.Comm) -> Setup:
    """A neo-Hookean cantilever that hangs almost straight down, in one load step."""
    u, v = _unknown(mesh.create_rectangle(comm, [[0, 0], [10, 1]], [40, 4]), (2,))
    F = ufl.derivative(_neo_hookean(u, 4.0), u, v) + 0.02 * v[1] * dx
    return F, u, [_held(u, lambda x: 0 * x[:2], lambda x: np.isclose(x[0], 0))]


def twisted_cube(comm: MPI.Comm) -> Setup:
    """A neo-Hookean cube with one face turned by 90°, in one load step."""
    u, v = _unknown(mesh.create_unit_cube(comm, 5, 5, 5), (3,))
    turn = lambda x: x[0] * np.stack([0 * x[0], 1 - x[2] - x[1], x[1] - x[2]])  # noqa: E731
    ends = _held(u, turn, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1))
    return ufl.derivative(_neo_hookean(u, 1.5), u, v), u, [ends]


def radiation(comm: MPI.Comm) -> Setup:
    """A heated plate that cools by radiation alone, from a guess of 1 K."""
    u, v = _unknown(mesh.create_unit_square(comm, 16, 16))
    u.x.array[:] = 1.0
    F = (20 * inner(grad(u), grad(v)) - 1e6 * v) * dx + 5.67e-8 * (u**4 - 3.0**4) * v * ds
    return F, u, []


def exponential_conductivity(comm: MPI.Comm) -> Setup:
    """−div(e^(5u) ∇u) = 1000."""
    u, v = _unknown(mesh.create_unit_square(comm, 16, 16))
    F = (ufl.exp(5 * u) * inner(grad(u), grad(v)) - 1000 * v) * dx
    return F, u, [_held(u, lambda x: 0 * x[0])]


def exponential_wall(comm: MPI.Comm) -> Setup:
    """−div(e^u ∇u) = 0 with u = 6x on the boundary."""
    u, v = _unknown(mesh.create_unit_square(comm, 24, 24))
    return ufl.exp(u) * inner(grad(u), grad(v)) * dx, u, [_held(u, lambda x: 6 * x[0])]


def shear_thinning(comm: MPI.Comm) -> Setup:
    """The p-Laplacian above with the power −0.35."""
    return p_laplace(comm, power=-0.35)


def huge_cubic(comm: MPI.Comm) -> Setup:
    """−Δu + u³ = 10²⁷, whose solution is of size 10⁹."""
    u, v = _unknown(mesh.create_unit_square(comm, 16, 16))
    return (inner(grad(u), grad(v)) + u**3 * v - 1e27 * v) * dx, u, [_held(u, lambda x: 0 * x[0])]


HARD = [
    large_linear,
    sinh_layer,
    compressed_bar,
    p_laplace,
    electrode,
    minimal_surface,
    tiny_arctan,
]
FURTHER = [
    bent_beam,
    twisted_cube,
    radiation,
    exponential_conductivity,
    exponential_wall,
    shear_thinning,
    huge_cubic,
]


def change_by_newton_step(F: ufl.Form, u: fem.Function, bcs: list, guess: np.ndarray) -> float:
    """How far one step of plain DOLFINx moves u, beside the size of u or of the guess."""
    before = u.x.array.copy()
    options = {"snes_type": "ksponly", "ksp_type": "preonly", "pc_type": "lu"}
    if u.function_space.mesh.comm.size > 1:
        options["pc_factor_mat_solver_type"] = "mumps"
    prefix = f"check{len(options)}_"
    problem = NonlinearProblem(F, u, bcs=bcs, petsc_options_prefix=prefix, petsc_options=options)
    problem.solve()
    sizes = np.abs([u.x.array - before, before, guess]).max(axis=1)
    u.function_space.mesh.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    u.x.array[:] = before
    return sizes[0] / sizes[1:].max() if problem.solver.getConvergedReason() > 0 else np.inf
