"""A bifurcation diagram as users see it: branches, special points, and the solutions at a value."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .._tables import Table, Tabular, data_frame
from ..numerics.verification import Root
from ..problems.layout import Layout
from ..results.catalogue import Catalogue
from ..results.tabulation import catalogue_of
from ..stability.result import Spectrum
from ..stability.spectrum import Stability
from .branch import Branch, SpecialPoint
from .graph import BranchGraph, Junction
from .problem_path import ProblemPath
from .table import counts, diagram_table

if TYPE_CHECKING:
    from pandas import DataFrame


class Searched(NamedTuple):
    guesses: int = 0
    values: tuple[float, ...] = ()


class Diagram(Tabular):
    """What `follow_branches` found. It prints as a table of its special points.

    Attributes:
        branches: Each `Branch`, once.
        points: Each `SpecialPoint`, once, by rising parameter.
        parameter: The parameter's name.
        interval: Its range.
        warnings: Sentences on whatever is known to be missing.
        guesses_tried: How many guesses the searches for further branches have tried.
        searched_at: The values at which they did. A `System`'s own guesses lie anywhere.
        settings: The request, for people.
        layout: Where the values of a field lie; None for a `System`.
    """

    def __init__(
        self,
        graph: BranchGraph,
        settings: Mapping[str, Any],
        layout: Layout | None,
        warnings: list[str],
        path: Callable[[], ProblemPath] | None,
        searched: Searched = Searched(),  # noqa: B008
    ) -> None:
        self._graph, self._path = graph, path and cache(path)
        self.guesses_tried, self.searched_at = searched
        self._stability: Stability | None = None
        self.settings, self.layout, self.warnings = settings, layout, warnings
        self.parameter: str = settings["parameter"]
        self.interval: tuple[float, float] = tuple(settings["interval"])
        self.branches = [Branch(curve, settings["functionals"], layout) for curve in graph.curves]
        self.points = sorted(map(self._point, graph.junctions), key=lambda point: point.parameter)

    def __repr__(self) -> str:
        return f"<Diagram: {counts(self)}>"

    def at(self, value: float) -> Catalogue:
        """The solutions at one value of the parameter, each solved for there. Not collective."""
        low, high = self.interval
        if not low <= value <= high:
            raise ValueError(
                f"{self.parameter} = {value} is outside the diagram's {self.interval}."
            )
        if self._path is None:
            raise ValueError("Solving needs the problem: call load_branches(folder, problem).")
        path = self._path()
        with np.errstate(all="ignore"), threadpool_limits(1):
            roots = [root for root, _ in self._graph.solutions_at(path, float(value))]
            path.set_parameter(value)
            spectra = [self._spectrum(path, root) for root in roots]
        return catalogue_of(path.problem, [root.values for root in roots], spectra)[0]

    def to_pandas(self) -> "DataFrame":
        """One row for each point of each branch."""
        return data_frame(self.columns(), index="row")

    def columns(self) -> list[tuple[str, np.ndarray]]:
        """The headed columns of `to_pandas`."""

        def joined(of: Callable[[Branch], np.ndarray]) -> np.ndarray:
            return np.concatenate([of(branch) for branch in self.branches])

        lengths = [len(branch) for branch in self.branches]
        return [
            ("branch", np.repeat(np.arange(len(lengths)), lengths)),
            ("point", joined(lambda branch: np.arange(len(branch)))),
            (self.parameter, joined(lambda branch: branch.parameter)),
            *(
                (name, np.concatenate([getattr(branch, name) for branch in self.branches]))
                for name in ("integral", "largest", "unstable", "kind")
            ),
            *(
                (name, np.concatenate([branch.functionals[name] for branch in self.branches]))
                for name in self.settings["functionals"]
            ),
        ]

    def _point(self, junction: Junction) -> SpecialPoint:
        first, index = junction.sightings[0]
        branch, numbers = self.branches[first], self._graph.curves[first].numbers
        return SpecialPoint(
            str(branch.kind[index]),
            parameter=float(branch.parameter[index]),
            integral=float(branch.integral[index]),
            largest=float(branch.largest[index]),
            functionals={name: float(row[index]) for name, row in branch.functionals.items()},
            multiplicity=int(numbers.multiplicity[index]),
            frequency=float(numbers.frequency[index]) if branch.kind[index] == "hopf" else None,
            branches=tuple(dict.fromkeys([first, *sorted(junction.branches)])),
            index=index,
            _branch=branch,
            error=float(numbers.errors[index, -1]),
            _parameters={**self.settings["values"], self.parameter: branch.parameter[index]},
            _name=self.parameter,
            scalars={
                name: float(branch.functionals[name][index])
                for name in self.settings.get("scalars", ())
            },
        )

    def _spectrum(self, path: ProblemPath, root: Root) -> Spectrum:
        self._stability = self._stability or Stability(path.operator)
        x = path.operator.owned(root.values)
        if root.is_regular:
            return self._stability.at(x, 0, root.error, is_regular=True)
        found = self._stability.at(x, 1)
        return found if found.zero_modes else found.with_a_zero_mode()

    def _as_table(self) -> Table:
        return diagram_table(self)
