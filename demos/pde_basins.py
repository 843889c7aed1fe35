"""Which solution of  Δu + u³ = 0,  u = 0 on the boundary,  does each guess lead to?

Runs classical Newton and the adaptive rule of Amrein and Wihler from a cube of hills on the unit
square, and from three fine slices of it, and draws their basins side by side:

    mpirun -n 2 python demos/pde_basins.py

Then open results/pde_basins/index.html.
"""

import sys

# Before DOLFINx: the package starts MPI, and notices the mpirun of another installation.
from adaptive_newton_fem import FixedStep, Prediction, cli, guesses, problems, sweep

# isort: split
import numpy as np
from dolfinx.mesh import create_unit_square
from ufl import Argument, Coefficient, Form, dx, grad, inner


# 1. The weak form: find u with  ∫ ∇u·∇v − u³v dx = 0  for all v.
def residual(u: Coefficient, v: Argument) -> Form:
    return (inner(grad(u), grad(v)) - u**3 * v) * dx


# There are infinitely many solutions. We name three: zero, a positive hump u₊, and u₋ = −u₊.
def is_positive(u: np.ndarray) -> bool:
    return u.max() > 0 and u.min() >= -1e-4 * u.max()


def cubic(cells: int) -> problems.Problem:
    return problems.Problem(
        name="Δu + u³ = 0",
        mesh=lambda comm: create_unit_square(comm, cells, cells),  # each rank builds its own
        residual=residual,
        bcs=0.0,
        norm="H10",  # the adaptive rule measures its steps by ‖∇u‖
        functionals={"energy": lambda u: (inner(grad(u), grad(u)) / 2 - u**4 / 4) * dx},
        known={"u₀": lambda u: not u.any(), "u₊": is_positive, "u₋": lambda u: is_positive(-u)},
    )


# 2. The guesses are the paper's hills. Each has a position (k, j) between 0 and 40, and a height.
def hills(side: int, tallest: float) -> dict[str, guesses.Hills]:
    def positions(count: int) -> np.ndarray:
        return 40 * ((np.arange(count) + 0.5) / count)

    def heights(count: int) -> np.ndarray:
        return np.linspace(-tallest, tallest, count)

    fine, coarse = positions(side), positions(max(side // 10, 2))
    return {
        "cube": guesses.Hills(k=coarse, j=coarse, heights=heights(4 * len(coarse) + 1)),
        "upright": guesses.Hills(k=fine, j=[20], heights=heights(3 * side // 2)),
        "level": guesses.Hills(k=fine, j=fine, heights=[tallest / 2, 0.625 * tallest]),
    }


# `job` only applies the flags that --help lists. A script of your own can do without it.
def compare(job: cli.Job) -> None:
    flags = job.flags
    problem = job.problem(cubic(flags.cells or 32))
    families = job.guesses(hills(flags.resolution or 200, flags.amplitude or 8.0))

    # 3. The two sweeps. Classical Newton always takes the whole update δ. The adaptive rule takes
    # the share t = min(√(2τ/‖δ‖), 1) of it, and so stays near the Newton flow.
    rules = job.rules({"classical": FixedStep(1.0), "adaptive": Prediction(tau=flags.tau)})
    for view, family in families.items():
        for name, rule in rules.items():
            with job.stage(view, name) as options:  # such as out=, where it is stored and resumes
                sweep(problem, family, step=rule, **options)

    # 4. The report: a page, tables, pictures and ParaView files. Without `job`, pass the results
    # by name to write_report. Classical Newton's basins are fractal, and the adaptive ones smooth.
    job.report()


if __name__ == "__main__":
    sys.exit(cli.demo(["cubic-square"], __doc__, out="results/pde_basins", work=compare))
