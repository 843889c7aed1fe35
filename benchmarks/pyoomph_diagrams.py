"""pyoomph's continuation on cases of large_diagrams.py, which runs this in another environment.

    PYTHON benchmarks/pyoomph_diagrams.py bratu_square|wake

It follows one branch, finds the leading eigenvalue at each point, and locates the special point by
bifurcation tracking. The steps and shifts are tuned to each case. The last line of output holds the
figures as JSON, or null for another case. Times are processor times from the end of the set-up,
which includes generating and compiling code.
"""

import os

# pyoomph would start four threads, whose waiting counts as processor time.
os.environ.update(MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import meshio
import numpy as np
from pyoomph import (
    DirichletBC,
    Equations,
    InitialCondition,
    MeshTemplate,
    Problem,
    RectangularQuadMesh,
)
from pyoomph import expressions as ex

CELLS, MOST_POINTS = 128, 500
WAKE_MESH = Path(__file__).parent.parent / "meshes/wake_coarse.msh"


class Bratu(Equations):
    """∂u/∂t = Δu + p·exp(u) with linear elements."""

    def define_fields(self) -> None:
        self.define_scalar_field("u", "C1")

    def define_residuals(self) -> None:
        (u, v), p = ex.var_and_test("u"), self.get_problem().get_global_parameter("p")
        source = ex.partial_t(u) - p * ex.exp(u)
        self.add_residual(ex.weak(ex.grad(u), ex.grad(v)) + ex.weak(source, v))


class Flow(Equations):
    """The Navier-Stokes equations with Taylor-Hood elements; p is Reynolds's number."""

    def define_fields(self) -> None:
        self.define_vector_field("u", "C2")
        self.define_scalar_field("pressure", "C1")

    def define_residuals(self) -> None:
        (u, v), (pressure, q) = ex.var_and_test("u"), ex.var_and_test("pressure")
        p = self.get_problem().get_global_parameter("p")
        self.add_residual(ex.weak(ex.partial_t(u) + ex.matproduct(ex.grad(u), u), v))
        self.add_residual(ex.weak(ex.grad(u) / p, ex.grad(v)))
        self.add_residual(-ex.weak(pressure, ex.div(v)) - ex.weak(ex.div(u), q))


class Channel(MeshTemplate):
    def define_geometry(self) -> None:
        file, domain = meshio.read(WAKE_MESH, "gmsh"), self.new_domain("domain")
        x, y, _ = file.points.T
        nodes = [self.add_node_unique(*place) for place in zip(x, y, strict=True)]
        for corners in file.cells_dict["triangle"]:
            domain.add_tri_2d_C1(*(nodes[i] for i in corners))
        sides = {"inlet": x < -9.999, "walls": abs(y) > 9.999, "cylinder": np.hypot(x, y) < 0.6}
        edges = file.cells_dict["triangle"][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        edges, uses = np.unique(np.sort(edges), axis=0, return_counts=True)
        for name, is_on in sides.items():
            for ends in edges[uses == 1]:
                if is_on[ends].all():
                    self.add_facet_to_boundary(name, [nodes[i] for i in ends])


@contextmanager
def compiled(mesh: MeshTemplate, equations: Equations, first: float) -> Iterator[Problem]:
    """Without the analytic Hessian, with which the fold tracking of 0.2.2 dies of SIGFPE."""
    with tempfile.TemporaryDirectory() as folder, Problem() as problem:
        problem.set_output_directory(folder)
        problem.set_c_compiler("system").optimize_for_max_speed()
        problem.quiet()
        problem.define_global_parameter(p=first)
        problem += mesh
        problem += equations @ "domain"
        problem.initialise()
        yield problem


def walk(problem: Problem, end: float, longest: float) -> Iterator[float]:
    """Arc-length steps until p crosses `end`. The last point is at `end` exactly."""
    p, step = problem.get_global_parameter("p"), longest
    problem.solve()
    for _ in range(MOST_POINTS):
        yield p.value
        last, values = p.value, problem.get_current_dofs()[0]
        step = problem.arclength_continuation(p, step, max_ds=longest)
        if last != end and (last - end) * (p.value - end) <= 0:
            share = (last - end) / (last - p.value)
            problem.set_current_dofs(values + share * (problem.get_current_dofs()[0] - values))
            p.value = end
            problem.solve()
            yield end
            return
    raise RuntimeError(f"The path does not reach {end}.")


def figures(problem: Problem, kind: str, end: float, longest: float, shift: complex) -> dict:
    start, points, unknowns = time.process_time(), [], problem.ndof()
    for value in walk(problem, end, longest):
        # The shift stays ahead of a growing mode, lest the second mode be nearer to it.
        ahead = max(0.0, 2 * points[-1][1].real) if points else 0.0
        rates, modes = problem.solve_eigenproblem(1, shift=shift + ahead, quiet=True)
        points.append((value, rates[0], modes[0], problem.get_current_dofs()[0]))
        print(f"p = {value:.6f}: leading rate {rates[0]:.6f}, {time.process_time() - start:.1f} s")
    p = problem.get_global_parameter("p")
    p.value, rate, mode, values = min(points, key=lambda point: abs(point[1].real))
    problem.set_current_dofs(values)
    guess = {"eigenvector": mode, "omega": rate.imag} if shift else {"eigenvector": mode.real}
    problem.activate_bifurcation_tracking(p, kind, **guess)
    problem.solve()
    seconds = time.process_time() - start
    return {"seconds": seconds, "points": len(points), kind: p.value, "unknowns": unknowns}


def bratu_square() -> dict:
    """From p = 1 round the fold and back to p = 1."""
    equations = Bratu() + DirichletBC(u=0) @ ["left", "right", "top", "bottom"]
    with compiled(RectangularQuadMesh(N=CELLS, split_in_tris="left"), equations, 1.0) as problem:
        # With this weight on u, no step is rejected at the fold.
        problem.set_arclength_inner_product(lambda v: 30 * (v @ v) / len(v))
        return figures(problem, "fold", end=1.0, longest=1.0, shift=0.0)


def wake() -> dict:
    """From Re = 30 to 60. It is told the frequency roughly, and looks for no other modes."""
    equations = Flow() + DirichletBC(u_x=1, u_y=0) @ "inlet" + DirichletBC(u_y=0) @ "walls"
    equations += DirichletBC(u_x=0, u_y=0) @ "cylinder"
    equations += InitialCondition(u_x=1)  # its first solve fails from rest
    with compiled(Channel(), equations, 30.0) as problem:
        problem.set_arclength_inner_product("ndof")
        return figures(problem, "hopf", end=60.0, longest=3.0, shift=0.75j)


CASES = {"bratu_square": bratu_square, "wake": wake}

if __name__ == "__main__":
    name = sys.argv.pop(1)  # pyoomph reads the command line
    print(json.dumps(CASES[name]() if name in CASES else None))
