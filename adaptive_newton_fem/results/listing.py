"""Solutions and outcomes as the columns of a table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from .._tables import Table, number
from ..newton.status import Status
from ..problems.layout import Layout, integral_scale
from ..problems.parts import PartNames, magnitudes, parts_of
from ..steps.fixed import FixedStep
from .solution import Solution

# A root with more unknowns than this is cut short.
_SHOWN_UNKNOWNS = 6
_ADVICE = {
    Status.ITERATION_LIMIT: "Raise max_iterations (--max-iterations), or try CorrectedPrediction.",
    Status.NON_FINITE: "Try smaller guesses, or CorrectedPrediction, which stays in range.",
    Status.LINEAR_SOLVE_FAILED: "Check that the conditions leave no constant undetermined.",
    Status.SINGULAR_JACOBIAN: "Try guesses of another size, or FixedStep(1.0) to jump past.",
}


def solution_columns(
    solutions: Sequence[Solution], layout: Layout | None, parts: PartNames | None = None
) -> list[tuple[str, list[str]]]:
    """Headed columns of text that describe the solutions, and in which no two rows are alike."""
    columns = [
        ("integral", [number(s.integral, 6, integral_scale(layout, s.largest)) for s in solutions]),
        ("max |u|", [number(s.largest, 5) for s in solutions]),
    ]
    if layout is not None and len(named := parts_of(layout, parts)) > 1:
        fields = np.array(
            [s.values if s.kept else np.nan * layout.component for s in solutions]
        ).reshape(-1, layout.component.size)
        sizes = {part.name: magnitudes(layout, part, fields).max(axis=1) for part in named}
        columns[1:] = [
            (f"max |{name}|", [number(size, 5, np.fmax.reduce(own)) for size in own])
            for name, own in sizes.items()
        ]
    if layout is None:
        columns = [("root", [_root_of(s) if s.kept else "" for s in solutions])]
    if any(s.morse_index is not None for s in solutions):
        columns.append(("Morse index", [number(s.morse_index) for s in solutions]))
    if any(s.unstable != s.morse_index for s in solutions):
        columns.append(("growing modes", [number(s.unstable) for s in solutions]))
    if any(s.zero_modes for s in solutions):
        columns.append(("zero modes", [number(s.zero_modes) for s in solutions]))
    for name in solutions[0].functionals if solutions else ():
        values = np.array([s.functionals[name] for s in solutions])
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        columns.append((name, [number(value, 6, scale) for value in values]))

    alike = defaultdict(list)
    for index, solution in enumerate(solutions):
        if solution.kept:
            alike[tuple(cells[index] for _, cells in columns)].append(solution.values)
    if groups := [np.array(fields) for fields in alike.values() if len(fields) > 1]:
        place = _telling_place(groups)
        cells = [number(s.values[place], 4, s.largest) if s.kept else "" for s in solutions]
        columns.append((place_name(place, layout, parts), cells))
    return columns


def copy_columns(
    solutions: Sequence[Solution], groups: Sequence[Sequence[Solution]]
) -> list[tuple[str, list[str]]]:
    """A mesh pins a family at members of two indices, which are no copies of each other."""
    copies, relatives = {}, {}
    for first, *others in groups:
        originals = {first.unstable: first}
        for other in others:
            if (original := originals.setdefault(other.unstable, other)) is other:
                relatives[other.name] = first.name
            else:
                copies[other.name] = original.name
    named = {"copy of": copies, "in the family of": relatives}
    return [(head, [own.get(s.name, "") for s in solutions]) for head, own in named.items() if own]


def outcome_table(
    title: str,
    names: Sequence[str],
    columns: Sequence[tuple[str, Sequence[str]]],
    records: Mapping[str, np.ndarray],
    rule: str,
    remarks: Sequence[str] = (),
) -> Table:
    """The share and mean iterations of the named solutions, of the rest, and of each failure.

    `records` holds the `solution`, `status` and `iterations` of each guess.
    """
    labels, status, rows = records["solution"], records["status"], []

    def add(name: str, chosen: np.ndarray, cells: Sequence[str] = ("",) * len(columns)) -> None:
        if chosen.any():
            share, iterations = 100 * chosen.mean(), records["iterations"][chosen].mean()
            rows.append([name, *cells, f"{share:.2f} %", f"{iterations:.1f}"])

    for index, name in enumerate(names):
        add(name, labels == index, [cells[index] for _, cells in columns])
    rest = labels >= len(names)
    add(f"{len(np.unique(labels[rest])):,} more", rest)
    for failure in list(Status)[1:]:
        add(f"none: {failure}", status == failure)
    header = ["solution", *(name for name, _ in columns), "share", "mean iterations"]
    return Table(title, header, rows, [*remarks, *_advice(status, rule)])


def root_text(values: np.ndarray, digits: int = 6, is_of_a_sweep: bool = False) -> str:
    """The root of a `System`. Only a sweep leaves rounding error in an unknown that is zero."""
    scale = 10 * np.abs(values).max() * is_of_a_sweep
    shown = [number(value, digits, scale) for value in values[:_SHOWN_UNKNOWNS]]
    return f"({', '.join(shown + ['…'] * (len(values) > len(shown)))})"


def _root_of(solution: Solution) -> str:
    return root_text(solution.values, is_of_a_sweep="max_iterations" in solution.settings)


def _advice(status: np.ndarray, rule: str) -> list[str]:
    failures = status[status != Status.CONVERGED]
    if 2 * len(failures) <= len(status):
        return []
    commonest = Status(int(np.bincount(failures).argmax()))
    if commonest == Status.ITERATION_LIMIT and rule == repr(FixedStep(1.0)):
        return ["Most guesses wander without settling, as they often do under classical Newton."]
    return [
        f"Most guesses failed, mainly by {commonest}. {_ADVICE.get(commonest, commonest.message)}",
        "To list the solutions without choosing guesses, use find_solutions.",
    ]


def _telling_place(groups: list[np.ndarray]) -> int:
    """The value that best separates the fields within each group."""
    gaps = [np.diff(np.sort(fields, axis=0), axis=0) / np.abs(fields).max() for fields in groups]
    # A product favours a place where no gap closes; the floor ranks those where some must.
    return int(np.log(np.concatenate(gaps) + 1e-6).sum(axis=0).round(3).argmax())


def place_name(place: int, layout: Layout | None, parts: PartNames | None) -> str:
    if layout is None:
        return f"x[{place}]"
    component, size = int(layout.component[place]), np.abs(layout.nodes).max()
    part = next(part for part in parts_of(layout, parts) if component in part.components)
    point = ", ".join(number(x, 3, size) for x in layout.points[place, : layout.nodes.shape[1]])
    return f"{part.component_name(component)} at ({point})"
