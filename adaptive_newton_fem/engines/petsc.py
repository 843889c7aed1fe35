"""The general engine: one `AdaptiveNonlinearProblem`, reused for guess after guess."""

from collections.abc import Iterator
from functools import partial

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._cache import compiling
from ..newton.admissible import Confine
from ..newton.iteration import Stretch
from ..newton.lanes import Numbers, Rows
from ..newton.rule import StepRule
from ..newton.status import Status
from ..problems.discrete import DiscreteProblem
from ..solvers.problem import AdaptiveNonlinearProblem
from ..solvers.result import SolveResult
from .protocol import Chunks, Observer, Outcomes


def pivoting_package() -> str:
    """The best direct solver that this PETSc has."""
    packages = ("mumps", "superlu_dist")
    return next((name for name in packages if PETSc.Sys.hasExternalPackage(name)), "petsc")


class PetscEngine:
    """Solves on the problem's communicator, so its calls are collective there."""

    name, precision = "petsc", "double"

    def __init__(
        self,
        problem: DiscreteProblem,
        rule: StepRule,
        max_iterations: int,
        rescue: bool = False,
        confine: Confine | None = None,
    ) -> None:
        self._problem, self._rule, self._max_iterations = problem, rule, max_iterations
        self.chunk_limits = (1, int(np.clip(60_000 // problem.size, 1, 256)))
        # PETSc's own factorisations are the fastest on small meshes but do not pivot, so a solve
        # that they fail is repeated with one that does.
        self._solvers = [self._solver("lu", pivoting_package(), rescue)]
        if problem.comm.size == 1 and problem.size < 50_000 and not rescue:
            factorisation = "cholesky" if problem.symmetric else "lu"
            self._solvers.insert(0, self._solver(factorisation, "petsc", rescue))
        for solver in self._solvers:
            solver.solver.steering.confine = confine and partial(_confined_whole, problem, confine)

    def solve(
        self, chunks: Chunks, observer: Observer | None = None, stretch: Stretch | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        for key, guesses in chunks:
            outcomes = Outcomes.blank(guesses)
            for row, guess in enumerate(guesses):
                iterates: list[np.ndarray] | None = [] if observer else None
                outcomes.record(row, *self.solve_one(guess, iterates, stretch))
                if observer and iterates:
                    for iterate in iterates[1:]:
                        observer(key, row, iterate)
            yield key, outcomes

    def solve_one(
        self, guess: np.ndarray, iterates: list | None = None, stretch: Stretch | None = None
    ) -> tuple[SolveResult, np.ndarray]:
        """The result and the last iterate. A list of `iterates` gets all, the guess first."""
        problem = self._problem

        def field() -> np.ndarray:
            return problem.gather(problem.u.x.array)

        for solver in self._solvers:
            problem.assign(guess)
            if solver is self._solvers[-1]:
                # MUMPS would carry its analysis over from the last guess.
                solver.solver.getKSP().getPC().reset()
            steering = solver.solver.steering
            steering.stretch = stretch and partial(_on_whole_fields, problem, stretch)
            steering.observer = None
            if iterates is not None:
                iterates.clear()
                steering.observer = lambda: iterates.append(field())
            solver.solve()
            if solver.result.status is not Status.LINEAR_SOLVE_FAILED:
                break
        return solver.result, field()

    def _solver(self, factorisation: str, package: str, rescue: bool) -> AdaptiveNonlinearProblem:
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
        with compiling() as jit_options:
            return AdaptiveNonlinearProblem(
                problem.residual,
                problem.u,
                J=problem.jacobian,
                bcs=problem.bcs,
                step=self._rule,
                norm=problem.norm,
                rescue=rescue,
                petsc_options_prefix="adaptive_sweep_",
                petsc_options=options,
                jit_options=jit_options,
            )


def _on_whole_fields(problem: DiscreteProblem, stretch: Stretch, x: Rows, delta: Rows) -> Numbers:
    return stretch(problem.gather(x[0])[None], problem.gather(delta[0])[None])


def _confined_whole(problem: DiscreteProblem, confine: Confine, x: Rows, y: Rows) -> Rows:
    kept = confine(problem.gather(x[0])[None], whole := problem.gather(y[0])[None])
    return y if kept is whole else kept[:, problem.positions[: y.shape[1]]]
