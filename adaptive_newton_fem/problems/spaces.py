"""The mesh and the function space of a `Problem`."""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

from ..mesh_files import read_mesh
from .description import Problem
from .limits import explaining_lack_of_memory, require_factors_fit
from .periodic import joined_mesh, joined_tags


class BuiltSpace(NamedTuple):
    comm: MPI.Comm
    mesh_data: Any
    space: fem.FunctionSpace


def build_space(problem: Problem, comm: MPI.Comm) -> BuiltSpace:
    """Call it on all ranks at once, so that a mesh built on COMM_WORLD is an error, not a hang."""
    with explaining_lack_of_memory():
        domain, mesh_data = _built_mesh(problem, comm)
        if problem.space is None:
            assert domain is not None
            element = "Lagrange", problem.degree, problem.shape or None
            space = fem.functionspace(domain, element)
        else:
            space = problem.space(comm if domain is None else domain)
    if not isinstance(space, fem.FunctionSpace):
        raise TypeError(f"space= must return a FunctionSpace, not a {type(space).__name__}.")
    if domain is not None and space.mesh is not domain:
        raise ValueError("Beside mesh=, space= gets that mesh and must build the space on it.")
    if space.mesh.comm.size != comm.size:
        raise ValueError("Build the mesh on the communicator that is passed in, not on COMM_WORLD.")
    if space.mesh.geometry.x.dtype != np.float64:
        raise ValueError(
            f"The mesh has {space.mesh.geometry.x.dtype} coordinates, and solutions can be told "
            "apart only in double precision. Create it with dtype=np.float64."
        )
    require_factors_fit(space)
    if problem.periodic:
        domain = joined_mesh(space.mesh, problem.periodic)
        space = fem.functionspace(domain, space.ufl_element())
        mesh_data = mesh_data and joined_tags(mesh_data, domain)
    return BuiltSpace(comm, mesh_data, space)


def _built_mesh(problem: Problem, comm: MPI.Comm) -> tuple[mesh.Mesh | None, Any]:
    """The mesh and its tags, as far as `mesh=` gives them."""
    if problem.mesh is None:
        return None, None
    made = problem.mesh(comm) if callable(problem.mesh) else read_mesh(problem.mesh, comm)
    domain = getattr(made, "mesh", made)
    if not isinstance(domain, mesh.Mesh):
        raise TypeError(f"mesh= must return a Mesh or MeshData, not a {type(made).__name__}.")
    return domain, None if domain is made else made
