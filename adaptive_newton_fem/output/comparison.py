"""Several sweeps of one problem, with one numbering, name and colour for each solution."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._tables import number
from ..basins.result import SweepResult
from ..basins.statistics import Fidelity, comparable, fidelity
from ..results.catalogue import common_labels, relabelled, titled
from ..results.solution import Solution

# Okabe and Ito's colours, then three of Paul Tol's: all can be told apart with colour blindness.
COLOURS = (
    *("#F0E442", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"),
    *("#882255", "#332288", "#999933"),
)
OTHER_COLOUR = "#C8C8C8"
_VISIBLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Entry:
    """A solution that at least one of the sweeps reached."""

    solution: Solution  # under its joint name
    colour: str


class Comparison:
    """The joint catalogue of some named sweeps: known solutions first, then by largest share."""

    def __init__(self, sweeps: SweepResult | Mapping[str, SweepResult]) -> None:
        self.sweeps = {"sweep": sweeps} if isinstance(sweeps, SweepResult) else dict(sweeps)
        results = list(self.sweeps.values())
        if not results or not all(isinstance(result, SweepResult) for result in results):
            raise TypeError("Give the result of a sweep, or a dictionary of them by name.")
        if len({(r.settings["problem"], r.settings["unknowns"]) for r in results}) > 1:
            raise ValueError("These sweeps are of different problems. Report on each by itself.")
        self.title, known_names = titled(results[0].settings), results[0].settings["known"]

        common = common_labels([result.solutions for result in results])
        total = max(int(labels.max(initial=-1)) for labels in common) + 1
        share, known = np.zeros(total), np.full(total, len(known_names))
        integrals = np.zeros(total)
        for result, labels in zip(results, common, strict=True):
            table = result.solutions._table
            np.maximum.at(share, labels, table["count"] / len(result))
            integrals[labels] = table["integral"]
            named = table["known"] >= 0
            # A name that two solutions claim, each in its own sweep, stays with the first.
            unclaimed = named & ~np.isin(table["known"], known)
            known[labels[unclaimed]] = table["known"][unclaimed]
        order = np.lexsort((-share, known))
        self.count, self._known, self._share = total, known[order], share[order]
        self.integrals, self._known_names = integrals[order], known_names
        self._known_count = int((known < len(known_names)).sum())
        self._joint = dict(
            zip(self.sweeps, (np.argsort(order)[own] for own in common), strict=True)
        )

    def labels(self, sweep: str) -> np.ndarray:
        """The joint number of the solution of each guess, or −1."""
        return relabelled(self.sweeps[sweep].solution, self._joint[sweep])

    def own(self, sweep: str, index: int) -> Solution | None:
        """A solution as one sweep has it."""
        places = np.flatnonzero(self._joint[sweep] == index)
        return self.sweeps[sweep].solutions[places[0]] if places.size else None

    def name(self, index: int) -> str:
        if index < self._known_count:
            return self._known_names[self._known[index]]
        # Each sweep has an s1 of its own, so joint names use another letter.
        return f"{'s' if len(self.sweeps) == 1 else 'm'}{index - self._known_count + 1}"

    def entries(self, most: int) -> list[Entry]:
        return [self._entry(index) for index in range(min(most, self.count))]

    def coloured(self) -> list[Entry]:
        """The first solutions, which have colours of their own."""
        return [entry for entry in self.entries(len(COLOURS)) if entry.colour != OTHER_COLOUR]

    @cached_property
    def views(self) -> list[list[str]]:
        """The sweeps' names, grouped by their guesses, with the longest fixed steps first."""
        views: list[list[str]] = []
        for name in sorted(self.sweeps, key=lambda name: _rank(self.sweeps[name])):
            result = self.sweeps[name]
            view = next((v for v in views if comparable(self.sweeps[v[0]], result)), None)
            if view is None:
                views.append([name])
            else:
                view.append(name)
        return views

    def fidelity(self, sweep: str) -> Fidelity | None:
        """Against a sweep of the same guesses along the Newton flow, if there is another one."""
        result = self.sweeps[sweep]
        for flow in self.sweeps.values():
            if _is_flow(flow) and not _is_flow(result) and comparable(flow, result):
                return fidelity(result, flow)
        return None

    def _entry(self, index: int) -> Entry:
        copies = [copy for sweep in self.sweeps if (copy := self.own(sweep, index))]
        solution = max(copies, key=lambda copy: copy.kept)
        slot = len(self._known_names) + index - self._known_count
        if index < self._known_count:
            slot = self._known[index]
        few = self.count - self._known_count + len(self._known_names) <= len(COLOURS)
        visible = few or index < self._known_count or self._share[index] >= _VISIBLE_SHARE
        colour = COLOURS[slot] if visible and slot < len(COLOURS) else OTHER_COLOUR
        return Entry(replace(solution, name=self.name(index)), colour)


def solution_colours(result: SweepResult) -> dict[str, str]:
    """By name, the colour of each solution that has one of its own in the pictures of a sweep."""
    return {entry.solution.name: entry.colour for entry in Comparison(result).coloured()}


def is_random(result: SweepResult) -> bool:
    """Whether the guesses' only parameter is a number that says nothing about them."""
    return result.settings["guesses"]["family"] == "RandomFields"


def rule_title(result: SweepResult) -> str:
    """The step rule in words."""
    kind, value = _rule(result)
    if kind == "FixedStep":
        return "classical Newton" if value == 1 else f"fixed step, t = {value:g}"
    titles = {
        "Prediction": f"adaptive, τ = {value:g}",
        "CorrectedPrediction": f"corrected, θ = {value:g}",
    }
    return titles.get(kind, "Newton flow")


def guesses_title(result: SweepResult) -> str:
    """What varies among the guesses and what is held, as in "over k and height, at j = 20"."""
    parameters = result.parameters
    if parameters.axes is None or is_random(result):
        return "at random" if is_random(result) else "in a list"
    varied, held = [], []
    for name, axis in zip(parameters.names, parameters.axes, strict=True):
        if len(axis) > 3:
            varied.append(name)
        else:
            held.append(f"{name} = {_listed([number(value, 3) for value in axis])}")
    parts = (("over", varied), ("at", held))
    return ", ".join(f"{word} {_listed(items)}" for word, items in parts if items)


def _listed(items: list[str]) -> str:
    shown = items if len(items) <= 4 else [*items[:3], "others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _rule(result: SweepResult) -> tuple[str, float]:
    kind, _, value, _ = re.split(r"[(=)]", result.settings["step"])
    return kind, float(value)


def _is_flow(result: SweepResult) -> bool:
    return _rule(result)[0] == "NewtonFlow"


def _rank(result: SweepResult) -> tuple[int, float]:
    kind, value = _rule(result)
    return ["FixedStep", "Prediction", "CorrectedPrediction", "NewtonFlow"].index(kind), -value
