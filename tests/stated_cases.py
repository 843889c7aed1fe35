"""Problems as they stand on paper. Each has the parameter p."""

from pathlib import Path

import numpy as np
import ufl
from dolfinx import mesh
from ufl import dot, dx, grad, inner

from adaptive_newton_fem.problems import Problem, System

MESHES = Path(__file__).parent.parent / "meshes"


def line(cells, low=0.0, high=1.0):
    return lambda comm: mesh.create_interval(comm, cells, [low, high])


def linear_eigenvalue(wave_number, h):
    """Of the Laplacian, on linear elements of length h."""
    return 6 / h**2 * (1 - np.cos(wave_number * h)) / (2 + np.cos(wave_number * h))


def double_well(u, p):
    return (inner(grad(u), grad(u)) / 2 + inner(u, u) ** 2 / 4 - p * inner(u, u) / 2) * dx


def allen_cahn(domain, periodic, **more):
    given = {"mesh": domain, "periodic": periodic, "energy": double_well, "parameters": {"p": 1.5}}
    return Problem(**given | more)


def ring(cells=24, **more):
    return allen_cahn(line(cells, 0, 2 * np.pi), [0], **more)


def torus(cells=12, cell=mesh.CellType.quadrilateral):
    corners = [[0, 0], [2 * np.pi, 2 * np.pi]]
    return allen_cahn(lambda comm: mesh.create_rectangle(comm, corners, [cells] * 2, cell), [0, 1])


def cahn_hilliard(**changes):
    """Its mean is p."""
    given = {
        "mesh": line(40),
        "parameters": {"p": 0.0},
        "energy": lambda u: (0.02 * u.dx(0) ** 2 + (1 - u**2) ** 2 / 4) * dx,
        "scalars": {"mu": lambda u, p: (p - u) * dx},
    }
    return Problem(**given | changes)


def front():
    return Problem(
        mesh=line(100, -25, 25),
        degree=2,
        parameters={"p": 0.3},
        residual=lambda u, v, c, p: (u.dx(0) * (v.dx(0) - c * v) - u * (1 - u) * (u - p) * v) * dx,
        bcs=lambda x: 1.0 * (x[0] < 0),
        scalars={"c": lambda u: (u - 0.5) * dx},
        mass=lambda u, v: u * v * dx,
    )


def condensate():
    def energy(u, p):
        (x,) = ufl.SpatialCoordinate(u.function_space.mesh)
        return (inner(grad(u), grad(u)) + (x**2 + dot(u, u) - 2 * p) * dot(u, u)) / 4 * dx

    domain = line(50, -6, 6)
    return Problem(mesh=domain, degree=2, shape=(2,), energy=energy, bcs=0, parameters={"p": 2.0})


def column():
    """p is in units of Euler's load."""

    def energy(u, p, mesh_data):
        F, head = ufl.Identity(2) + grad(u), mesh_data.physical_groups["head"].tag
        log, ds = ufl.ln(ufl.det(F)), ufl.ds(head, subdomain_data=mesh_data.facet_tags)
        stored = (inner(F, F) / 2 - 1 - log + 0.75 * log**2) / 2.6
        return stored * dx(degree=2) + p * np.pi**2 / 12 / 40**2 / 0.91 * u[0] * ds

    return Problem(
        mesh=MESHES / "column.msh",
        degree=2,
        shape=(2,),
        parameters={"p": 1.5},
        energy=energy,
        bcs={"foot": 0.0},
        admissible=lambda u: ufl.det(ufl.Identity(2) + grad(u)),
    )


def logistic(**changes):
    given = {
        "mesh": line(30),
        "parameters": {"p": 50.0},
        "residual": lambda u, v, p: (u.dx(0) * v.dx(0) - p * u * (1 - u) * v) * dx,
        "bcs": 0.0,
        "admissible": lambda u: u,
    }
    return Problem(**given | changes)


def predator_and_prey(**changes):
    """Rosenzweig and MacArthur's model, whose capacity is p."""

    def f(x, p):
        eaten = x[0] * x[1] / (1 + x[0])
        return [eaten - x[0] * (1 - x[0] / p), x[1] / 2 - eaten]

    given = {"size": 2, "f": f, "parameters": {"p": 2.0}, "mass": 1.0, "admissible": lambda x: x}
    return System(**given | changes)


FIRST, SECOND, WATER, ACID = 10**-9.2, 10**-12.5, 1e-14, 0.006


def buffer(has_products):
    """A diprotic acid with p moles of a strong base."""

    def f(x, p=0.1):
        H, OH, H2A, HA, A = x
        if has_products:
            laws = [H * HA - FIRST * H2A, H * A - SECOND * HA]
        else:
            laws = [H * HA / H2A - FIRST, H * A / HA - SECOND]
        return np.array([*laws, H * OH - WATER, p + H - OH - HA - 2 * A, H2A + HA + A - ACID])

    return f


def base_needed(H):
    """The buffer's equations, solved for p."""
    charge = (FIRST * H + 2 * FIRST * SECOND) / (H**2 + FIRST * H + FIRST * SECOND)
    return WATER / H - H + ACID * charge
