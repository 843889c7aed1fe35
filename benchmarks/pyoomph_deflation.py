"""pyoomph's deflation on the scalar cases of solutions.py, which runs this in another environment.

The last line of output holds the times at which solutions were found, or null for another case.
"""

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable

from pyoomph import DirichletBC, Equations, InitialCondition, LineMesh, Problem, RectangularQuadMesh
from pyoomph import expressions as ex

TRIES, ITERATIONS = 20, 100


class Reaction(Equations):
    """−∇·(k∇u) + r(u, x) = 0 with linear elements."""

    def __init__(self, diffusion: float, reaction: Callable) -> None:
        super().__init__()
        self._diffusion, self._reaction = diffusion, reaction

    def define_fields(self) -> None:
        self.define_scalar_field("u", "C1")

    def define_residuals(self) -> None:
        u, v = ex.var_and_test("u")
        reaction = self._reaction(u, ex.var("coordinate_x"))
        self.add_residual(ex.weak(self._diffusion * ex.grad(u), ex.grad(v)) + ex.weak(reaction, v))


def carrier(epsilon: float) -> tuple:
    equations = Reaction(epsilon**2, lambda y, x: 1 - 2 * (1 - x**2) * y - y**2)
    equations += InitialCondition(u=-1)  # its first solve fails from 0, and it then gives up
    return LineMesh(N=400, size=2, minimum=-1), equations + DirichletBC(u=0) @ ["left", "right"]


def elastica() -> tuple:
    equations = Reaction(1, lambda t, x: 0.5 * ex.cos(t) - (3.9 * math.pi) ** 2 * ex.sin(t))
    return LineMesh(N=200), equations + DirichletBC(u=0) @ ["left", "right"]


def mittelmann() -> tuple:
    return RectangularQuadMesh(N=20), Reaction(1, lambda u, x: 10 * (u - 0.2 * ex.exp(u)))


CASES = {
    "elastica": elastica,
    "carrier_16": lambda: carrier(0.1),
    "carrier_36": lambda: carrier(0.05),
    "mittelmann": mittelmann,
}


def found_times(name: str, size: float, seconds: float, wanted: float) -> list[float]:
    """Counted from the end of its set-up, which includes compiling."""
    times = []
    with tempfile.TemporaryDirectory() as folder, Problem() as problem:
        problem.set_output_directory(folder)
        problem.set_c_compiler("system").optimize_for_max_speed()
        problem.quiet()
        mesh, equations = CASES[name]()
        problem += mesh
        problem += equations @ "domain"
        problem.initialise()
        start = time.process_time()
        for _ in problem.iterate_over_multiple_solutions_by_deflation(
            perturbation_amplitude=size, max_newton_iterations=ITERATIONS, num_random_tries=TRIES
        ):
            if (now := time.process_time() - start) > seconds:
                break
            times.append(now)
            if len(times) >= wanted:
                break
    return times


if __name__ == "__main__":
    name, *numbers = sys.argv[1:]
    del sys.argv[1:]  # pyoomph reads the command line
    print(json.dumps(found_times(name, *map(float, numbers)) if name in CASES else None))
