"""The general engine: one `AdaptiveNonlinearProblem`, reused for guess after guess."""

from collections.abc import Iterator
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._cache import jit_options
from ..problems.discrete import DiscreteProblem
from ..solvers.problem import AdaptiveNonlinearProblem
from ..steps.rule import StepRule
from ..steps.status import Status
from .protocol import Chunks, Observer, Outcomes


def pivoting_package() -> str:
    """The best direct solver that this PETSc has."""
    packages = ("mumps", "superlu_dist")
    return next((name for name in packages if PETSc.Sys.hasExternalPackage(name)), "petsc")


class PetscEngine:
    """Solves on the problem's communicator, so its calls are collective there."""

    name = "petsc"

    def __init__(self, problem: DiscreteProblem, rule: StepRule, max_iterations: int) -> None:
        self._problem, self._rule, self._max_iterations = problem, rule, max_iterations
        self.chunk_limits = (1, int(np.clip(60_000 // problem.size, 1, 256)))
        # PETSc's own factorisations are the fastest on small meshes but do not pivot, so a solve
        # that they fail is repeated with one that does.
        self._solvers = [self._solver("lu", pivoting_package())]
        if problem.comm.size == 1 and problem.size < 50_000:
            self._solvers.insert(
                0, self._solver("cholesky" if problem.symmetric else "lu", "petsc")
            )

    def solve(
        self, chunks: Chunks, observer: Observer | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        for key, guesses in chunks:
            outcomes = Outcomes.blank(guesses)
            for row, guess in enumerate(guesses):
                iterates: list[np.ndarray] | None = [] if observer else None
                for solver in self._solvers:
                    self._run(solver, guess, iterates)
                    if solver.result.status is not Status.LINEAR_SOLVE_FAILED:
                        break
                result = solver.result
                outcomes.status[row], outcomes.iterations[row] = result.status, result.iterations
                if result.history:
                    steps = [entry.step_size for entry in result.history]
                    outcomes.mean_step[row] = sum(steps) / len(steps)
                outcomes.fields[row] = self._problem.gather(self._problem.u.x.array)
                if observer and iterates:
                    for iterate in iterates[1:]:
                        observer(key, row, iterate)
            yield key, outcomes

    def _run(
        self, solver: AdaptiveNonlinearProblem, guess: np.ndarray, iterates: list | None
    ) -> None:
        problem = self._problem
        problem.assign(guess)
        if solver is self._solvers[-1]:
            # MUMPS would carry its analysis, and any failure, over from the last guess.
            solver.solver.getKSP().getPC().reset()
        if iterates is not None:
            iterates.clear()
            solver._control.observer = lambda: iterates.append(problem.gather(problem.u.x.array))
        solver.solve()
        solver._control.observer = None

    def _solver(self, factorisation: str, package: str) -> AdaptiveNonlinearProblem:
        problem = self._problem
        options = {
            "snes_max_it": self._max_iterations,
            "ksp_type": "preonly",
            "pc_type": factorisation,
            "pc_factor_mat_solver_type": package,
        }
        if package == "petsc":
            dissection = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
            options["pc_factor_mat_ordering_type"] = "qmd" if problem.size < 2000 else dissection
        solver = AdaptiveNonlinearProblem(
            problem.residual,
            problem.u,
            J=problem.jacobian,
            bcs=problem.bcs,
            step=self._rule,
            norm=problem.norm,
            petsc_options_prefix="adaptive_sweep_",
            petsc_options=options,
            jit_options=jit_options(),
        )
        if problem.comm.size == 1:
            _skip_needless_lifting(solver, problem)
        return solver


def _skip_needless_lifting(solver: AdaptiveNonlinearProblem, problem: DiscreteProblem) -> None:
    """Assemble the residual directly while the Dirichlet conditions hold, on one rank.

    On small meshes, lifting and DOLFINx's dispatch take longer than the assembly itself.
    """
    general, _, context = solver.solver.getFunction()[1]
    prescribed, u, form = problem.prescribed[problem.positions], problem.u.x.array, problem.residual
    held = np.flatnonzero(~np.isnan(prescribed))
    wanted, constants = prescribed[held], fem.pack_constants(form)

    def residual(snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, **keywords: Any) -> None:
        u[:] = x.array_r
        if (u[held] != wanted).any():
            general(snes, x, b, **keywords)
            return
        values = b.array_w
        values[:] = 0
        fem.assemble_vector(values, form, constants)
        values[held] = 0

    solver.solver.setFunction(residual, solver.b, kargs=context)
