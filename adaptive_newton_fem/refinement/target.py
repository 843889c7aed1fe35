"""What is to be refined: a solution or special point, and the number that is asked of it."""

from typing import NamedTuple

import numpy as np

from ..branches.branch import SpecialPoint
from ..problems.description import Problem, functionals_of
from ..results.solution import Solution

NOUNS = {"": "solution", "fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
# The parameter's own scale is its range over so many points of the branch on each side.
_NEIGHBOURS = 3


class Target(NamedTuple):
    kind: str  # empty for a solution
    measure: str
    parameter: str = ""  # the name of the one that is unknown
    multiplicity: int = 0
    scale: float = 0.0  # over which the parameter changes the problem
    span: float = 0.0  # of the parameter, on the whole branch
    mass_signs: np.ndarray | None = None  # of the unit mass, for a Hopf point with no other
    mode_factors: np.ndarray | None = None  # with which each component of a mode counts

    @classmethod
    def of(cls, problem: Problem, subject: Solution | SpecialPoint, measure: object) -> "Target":
        names = ["integral", *functionals_of(problem), *problem.scalars]
        target = cls("", "integral")
        if isinstance(subject, SpecialPoint):
            names += [subject._name] + ["frequency"] * (subject.kind == "hopf")
            along, index = subject._branch.parameter, subject.index
            near = along[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
            scales = float(np.ptp(near)), float(np.ptp(along))
            target = cls(subject.kind, subject._name, subject._name, subject.multiplicity, *scales)
        if measure is not None and (not isinstance(measure, str) or measure not in names):
            raise ValueError(
                f"measure must be one of {', '.join(map(repr, names))}, not {measure!r}. Add any "
                "other number to the problem's functionals."
            )
        return target._replace(measure=measure or target.measure)

    @property
    def noun(self) -> str:
        return NOUNS[self.kind]
