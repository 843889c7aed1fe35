"""Meshes and forms that the engines' tests share, and the comparison of one step."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import ds, dx, grad, inner

from adaptive_newton_fem import (
    guesses,
    trajectories,
)

MESHES = {
    "interval": lambda comm: mesh.create_unit_interval(comm, 17),
    "triangles": lambda comm: mesh.create_unit_square(comm, 9, 7),
    "quadrilaterals": lambda comm: mesh.create_unit_square(comm, 5, 6, mesh.CellType.quadrilateral),
    "tetrahedra": lambda comm: mesh.create_unit_cube(comm, 3, 3, 2),
}


def diffusion(u, v):
    return inner(grad(u), grad(v)) * dx


def everything(u, v):
    """Coefficients on both sides of u, constants, convection, tagged cells and tagged facets."""
    V, domain = u.function_space, u.function_space.mesh
    dim, x = domain.topology.dim, ufl.SpatialCoordinate(domain)
    stiffness = fem.Function(fem.functionspace(domain, ("DG", 0)))
    stiffness.interpolate(lambda x: 1 + x[0])
    wind = fem.Constant(domain, np.arange(1.0, dim + 1))
    right = mesh.locate_entities_boundary(domain, dim - 1, lambda x: np.isclose(x[0], 1))
    half = mesh.locate_entities(domain, dim, lambda x: x[0] < 0.7)
    edge = ds(domain, subdomain_data=mesh.meshtags(domain, dim - 1, right, 7))
    part = dx(domain, subdomain_data=mesh.meshtags(domain, dim, half, 3))
    source = fem.Function(V)
    source.interpolate(lambda x: np.cos(3 * x[0]))
    return (
        (stiffness * (1 + u**2) * inner(grad(u), grad(v)) + inner(wind, grad(u)) * u * v) * part
        + (ufl.sinh(u) - source * ufl.sin(x[0])) * v * part(3, degree=3)
        + (u**4 - fem.Constant(domain, 2.0)) * v * edge(7)
        + inner(grad(u), ufl.FacetNormal(domain)) * v / 10 * edge
    )


def transcendental(u, v):
    x = ufl.SpatialCoordinate(u.function_space.mesh)[0]
    smooth = ufl.exp(u) + ufl.atan(u) + ufl.tanh(u) + ufl.erf(u) + ufl.cos(u) + ufl.ln(2 + u**2)
    powers = (1 + u**2) ** 1.3 + ufl.sqrt(1 + u**2) + (2 + u**2) ** -2 + 2**u + abs(u)
    both = ufl.And(ufl.Or(u > 0.2, x < 0.3), ufl.Not(u > 0.9))
    kinked = ufl.conditional(both, u, 0.5) + ufl.max_value(u, x) + ufl.conditional(x > 0.5, u, 1)
    return diffusion(u, v) + (smooth + powers + kinked + ufl.atan2(u, 2 + x)) * v * dx(degree=3)


def left_end(V):
    data = fem.Function(V)
    data.interpolate(lambda x: 0.7 + x[1] - x[2])
    return fem.dirichletbc(data, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)))


def waves(x, a):
    return a * np.sin(3 * x[0] + x[1]) + 0.1 * x[2]


def assert_same_first_step(problem, step):
    family = guesses.Family(waves, a=np.linspace(-1, 1.2, 11))
    paths = [
        [
            p.values
            for p in trajectories(problem, family, step=step, max_iterations=1, engine=engine)
        ]
        for engine in ("petsc", "batched")
    ]
    sizes = np.abs(np.diff(paths[0], axis=1)).max(axis=2, keepdims=True)
    # A trial's correction comes from rounded factors.
    tolerance = 1e-4 if step.uses_trials else 1e-10
    np.testing.assert_allclose(*(paths / sizes), rtol=0, atol=tolerance)
