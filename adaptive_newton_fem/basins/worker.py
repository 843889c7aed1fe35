"""What one team builds once and uses for every chunk: the problem, the guesses and the engine."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._cache import compiling_alone
from .._checks import whole_number
from .._parallel import failing_together, on_root
from .._teams import Teams
from ..engines.choice import check_engine, check_precision, make_engine
from ..engines.protocol import Chunks, Observer, Outcomes
from ..engines.rescuing import with_rescue
from ..guesses.base import Domain
from ..guesses.family import Guesses
from ..newton.admissible import AdmissibleSet, confined
from ..newton.components import Components
from ..newton.rule import StepRule
from ..newton.status import Status
from ..newton.verdict import ROUNDING, TOLERANCE
from ..operators.choice import operator_of
from ..problems.building import Discrete, built_in_each_team, is_admissible, require_problem
from ..problems.description import Problem, System
from ..problems.identity import checksum
from ..results.arrays import prefixed
from ..results.tabulation import Details
from ..solvers.norms import check_norm
from ..stability.spectrum import Stability
from ..steps.corrected import rule_or_default
from ..steps.flow import NewtonFlow
from .chunk import Chunk, summarise
from .families import Families
from .result import parameter_arrays


class Request:
    """The checked arguments that decide a sweep's records."""

    def __init__(
        self,
        problem: Problem | System,
        guesses: Guesses,
        step: StepRule | None,
        max_iterations: int | None,
        engine: str,
        rescue: bool = False,
        precision: str = "double",
    ) -> None:
        require_problem(problem)
        self.norm = getattr(problem, "norm", "l2")
        check_norm(None if callable(self.norm) else self.norm)
        check_engine(engine)
        check_precision(precision)
        if not isinstance(rescue, bool | np.bool_):
            raise TypeError(f"rescue must be True or False, not {rescue!r}.")
        self.rescue, self.precision = bool(rescue), precision
        self.problem, self.guesses, self.engine = problem, guesses, engine
        self.rule = rule_or_default(step)
        if max_iterations is None:
            max_iterations = self.rule.iteration_limit if isinstance(step, NewtonFlow) else 200
        self.max_iterations = whole_number("max_iterations", max_iterations)


class Worker:
    """Construction is collective over all ranks; the methods are so within a team."""

    def __init__(self, request: Request, teams: Teams, stored: bool = False) -> None:
        self._request, self._guesses, self._team = request, request.guesses, teams.comm

        def prepare(problem: Discrete) -> None:
            self._build(problem, is_alone=teams.count == 1)
            if teams.index == 0:
                self._identity = problem.identity() if stored else {}
                self.problem_settings = problem.settings()

        built_in_each_team(request.problem, teams, prepare)
        self.weights, self.size = self._problem.weights, self._problem.size
        self.layout = self._problem.layout

        domain = Domain.of(self._problem)

        def basis() -> np.ndarray | None:
            with compiling_alone():
                return self._guesses._basis(domain)

        shared_basis = on_root(teams.world, basis)
        with failing_together(teams.world):
            self._make = self._guesses._maker(domain, shared_basis)

    def _build(self, problem: Discrete, is_alone: bool) -> None:
        request, self._problem = self._request, problem
        self._operator = operator_of(self._problem, is_exact=False)
        self._stability, self._families = Stability(self._operator), Families(self._operator)
        confine = partial(confined, problem.admissible) if problem.admissible else None
        how = problem, request.rule, request.max_iterations
        self.engine, self.notice = make_engine(
            request.engine, *how, len(self._guesses), confine, request.precision, is_alone
        )
        if request.rescue:
            self.engine = with_rescue(self.engine, *how, confine)

    def fields(self, indices: Any) -> np.ndarray:
        """The guesses with these indices, without any scalars."""
        return self._make(self._guesses.parameters[indices])

    def solve(
        self, chunks: Iterable[tuple[int, Any]], observer: Observer | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        """Solve chunks that are given by a key and the indices of their guesses."""

        def made() -> Chunks:
            for key, indices in chunks:
                with failing_together(self._team):
                    fields = self.fields(indices)
                yield key, self._problem.completed(fields)

        for key, outcomes in self.engine.solve(made(), observer):
            if self._problem.admissible is not None:
                self._refuse_outside(outcomes, self._problem.admissible)
            yield key, outcomes

    def _refuse_outside(self, outcomes: Outcomes, admissible: AdmissibleSet) -> None:
        """A guess that starts outside the admissible set may also end there."""
        rows = np.flatnonzero(outcomes.status == Status.CONVERGED)
        rows = (
            rows[~(admissible.margins(outcomes.fields[rows]) >= 0).all(axis=1)]
            if rows.size
            else rows
        )
        for row in rows:
            values = outcomes.fields[row]
            (sizes,) = Components(self._problem.component).largest(values[None])
            # As for the verdict, the guess sets the scale of a component that is zero.
            error = TOLERANCE * sizes + ROUNDING * outcomes.guess_size[row]
            error += sizes * (sizes.max() <= 2 * TOLERANCE * outcomes.guess_size[row])
            if not is_admissible(self._problem, values, error):
                outcomes.status[row] = Status.NOT_ADMISSIBLE

    def summarised(self, outcomes: Outcomes, start: int) -> tuple[Chunk, np.ndarray]:
        return summarise(outcomes, start, self.weights, self._families.fingerprints)

    def details(self, fields: list[np.ndarray]) -> Iterator[Details]:
        for values in fields:
            spectrum = self._stability.at(self._operator.owned(values), count=0)
            family = self._families.fingerprints(values[None])
            yield Details.of(self._problem, values, spectrum)._replace(family=family)

    def settings(self) -> dict[str, Any]:
        """The request, for people. Only the first team has it."""
        request, parameters = self._request, self._guesses.parameters
        return {
            **self.problem_settings,
            "norm": "custom" if callable(request.norm) else request.norm or "default",
            "step": repr(request.rule),
            "max_iterations": request.max_iterations,
            "rescue": request.rescue,
            "engine": self.engine.name,
            "precision": self.engine.precision,
            "guesses": {
                "family": type(self._guesses).__name__,
                "count": len(parameters),
                "parameters": list(parameters.names),
                **self._guesses._options,
            },
        }

    def identity(self) -> dict[str, Any]:
        """All that must agree for stored chunks to be of this sweep. Only the first team has it."""
        settings, parameters = self.settings(), self._guesses.parameters
        digest = hashlib.sha256()
        for values in parameter_arrays(parameters).values():
            digest.update(values.tobytes())
        samples = np.unique(np.linspace(0, len(parameters) - 1, 7).astype(np.int64))
        return self._identity | {
            **{name: settings[name] for name in ("step", "max_iterations", "engine", "precision")},
            "rescue": self._request.rescue or None,  # older sweeps have no such entry
            "number of guesses": len(parameters),
            "guesses": [settings["guesses"], digest.hexdigest(), checksum(self.fields(samples))],
            "names of solutions or functionals": [settings["known"], settings["functionals"]],
        }

    def descriptive_arrays(self) -> dict[str, np.ndarray]:
        """What a report needs beside the records: the mesh, and a typical guess to show."""
        parameters = self._guesses.parameters
        place = [length // 3 for length in parameters.shape[:-1]] + [parameters.shape[-1] - 1]
        example = np.ravel_multi_index(place, parameters.shape)
        return {
            **parameter_arrays(parameters),
            **prefixed("layout_", self.layout.arrays() if self.layout else {}),
            "example_index": np.asarray(example),
            "example_guess": self.fields([example])[0],
        }
