"""A picture of each solution, with what tells it from the others."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from .._checks import whole_number
from ..problems.parts import PartNames
from ..results.catalogue import titled
from ..results.listing import copy_columns, solution_columns
from ..results.solution import Solution
from .text import Caption

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .sheet import Sheet

# By default, and at the very most. The largest sheet has about 40 million pixels for each panel.
PICTURED, MOST_PICTURED = 200, 500


class HasSolutions(Protocol):
    @property
    def solutions(self) -> Sequence[Solution]: ...


def plot_solutions(
    solutions: HasSolutions | Iterable[Solution],
    *,
    parts: PartNames | None = None,
    most: int = PICTURED,
) -> "Figure":
    """Draw solutions in their order, each above its index and functionals. Not collective.

    Example:
        >>> from adaptive_newton_fem import guesses, problems, sweep
        >>> result = sweep(problems.bratu(), guesses.Hats(5))
        >>> figure = plot_solutions(result, parts=["temperature"])

    Args:
        solutions: The result of `find_solutions` or `sweep`, a catalogue, or some of its solutions.
        parts: Names for the parts of the unknown, or their views by name, in place of the
            problem's `parts`. docs/reports.md lists the views.
        most: How many to draw, up to 500.

    Returns:
        A Matplotlib figure, to `savefig` or to `show`.
    """
    whole_number("most", most, at_most=MOST_PICTURED)
    given: Any = getattr(solutions, "solutions", solutions)
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(solution, Solution) for solution in listed):
        raise TypeError(
            "Give the result of find_solutions or sweep, diagram.at(value), or a list of solutions."
        )
    if not (kept := [solution for solution in listed if solution.kept][:most]):
        raise ValueError("There are no solutions to draw.")
    if len({solution.values.shape for solution in kept}) > 1:
        raise ValueError(
            "These solutions are on different meshes. Draw those of each by themselves."
        )
    return gallery(kept, len(listed), parts, groups=getattr(solutions, "groups", ())).figure


def gallery(
    solutions: Sequence[Solution],
    total: int,
    parts: PartNames | None,
    colours: Sequence[str] = (),
    groups: Sequence[Sequence[Solution]] = (),
) -> "Sheet":
    """The sheet of some kept solutions out of a total. `groups` are those of a search."""
    from .sheet import Sheet
    from .views import panels_for

    layout, settings = solutions[0].layout, solutions[0].settings
    parts = parts or settings.get("parts")
    columns = solution_columns(solutions, layout, parts)
    columns += copy_columns(solutions, groups)
    captions = [
        Caption(
            solution.name,
            [(head, cells[index]) for head, cells in columns if cells[index]],
            colours[index] if colours else None,
        )
        for index, solution in enumerate(solutions)
    ]
    title = titled(settings)
    if len(solutions) < total:
        title += f": {len(solutions)} of {total:,} solutions"
    panels = panels_for([solution.values for solution in solutions], layout, settings, parts)
    return Sheet(title, panels, captions)
