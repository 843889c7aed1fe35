"""Small problems for the solver's tests."""

from itertools import count

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from ufl import div, dx, grad, inner

from adaptive_newton_fem import AdaptiveNonlinearProblem

COMM = MPI.COMM_WORLD
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
prefixes = (f"test{index}_" for index in count())


def adaptive(F, u, bcs=(), options=DIRECT, **more):
    more.setdefault("petsc_options_prefix", next(prefixes))
    return AdaptiveNonlinearProblem(F, u, bcs=bcs, petsc_options=options, **more)


def parent(F, u, bcs, options):
    prefix = next(prefixes)
    return NonlinearProblem(F, u, bcs=bcs, petsc_options_prefix=prefix, petsc_options=options)


def on_boundary(V, value=0.0):
    facets = mesh.locate_entities_boundary(
        V.mesh, V.mesh.topology.dim - 1, lambda x: x[0] > -np.inf
    )
    data = fem.Function(V)
    data.x.array[:] = value
    return fem.dirichletbc(data, fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, facets))


def reaction(element=("Lagrange", 1), load=40.0, cells=8):
    V = fem.functionspace(mesh.create_unit_square(COMM, cells, cells), element)
    u, v = fem.Function(V), ufl.TestFunction(V)
    ones = ufl.as_tensor(np.ones(u.ufl_shape).tolist()) if u.ufl_shape else 1
    source = fem.Constant(V.mesh, load) * ones
    return (
        (inner(grad(u), grad(v)) + inner(inner(u, u) * u - source, v)) * dx,
        u,
        [on_boundary(V, 1)],
    )


def flow_in_a_cavity(pinned=True):
    domain = mesh.create_unit_square(COMM, 6, 6)
    V, Q = (
        fem.functionspace(domain, ("Lagrange", 2, (2,))),
        fem.functionspace(domain, ("Lagrange", 1)),
    )
    u, p = fem.Function(V, name="u"), fem.Function(Q, name="p")
    v, q, bc = ufl.TestFunction(V), ufl.TestFunction(Q), on_boundary(V)
    x = ufl.SpatialCoordinate(domain)
    force = ufl.as_vector([30 * x[1] ** 2, 0])
    momentum = 0.1 * inner(grad(u), grad(v)) + inner(grad(u) * u - force, v) - p * div(v)
    return [momentum * dx, (-div(u) - (0.01 * p if pinned else 0)) * q * dx], [u, p], [bc]
