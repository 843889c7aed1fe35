"""Basin maps, and curves of solutions on an interval, with Matplotlib."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..basins.result import SweepResult
from ..guesses.base import Parameters
from .comparison import FAILED_COLOUR, OTHER_COLOUR, Comparison, Entry, rule_title
from .tables import shown_integral
from .text import figure_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_INCHES = 3.9
_AXIS_TITLES = {"k": "position k", "j": "position j", "peak": "position of the peak"}


class _Cut(NamedTuple):
    """A plane through a grid: an index with slices for the two axes that are shown."""

    place: tuple[Any, ...]
    title: str


def plot_basins(sweeps: SweepResult | Mapping[str, SweepResult]) -> "Figure":
    """Draw the basins of one sweep, or of several from the same guesses side by side.

    A grid in more than two parameters is cut into planes. If one of the sweeps followed
    `NewtonFlow()`, further panels mark the guesses that left their basin. Not collective.

    Returns:
        A Matplotlib figure; save it with `savefig`.
    """
    comparison = Comparison(sweeps)
    view, *others = comparison.views
    if others:
        raise ValueError("Sweeps side by side need the same guesses. Plot these one by one.")
    return basin_figure(comparison, view)


def basin_figure(comparison: Comparison, view: Sequence[str]) -> "Figure":
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    first, entries = comparison.sweeps[view[0]], comparison.coloured()
    colours = [*(entry.colour for entry in entries), OTHER_COLOUR, FAILED_COLOUR]
    palette = np.array([to_rgb(colour) for colour in colours])
    codes = {name: np.minimum(comparison.labels(name), len(entries)) for name in view}
    measured = {name: found for name in view if (found := comparison.fidelity(name))}
    cuts = _cuts(first.parameters)

    # The cuts run across when there are more of them than sweeps.
    figure, panels = _figure(len(cuts) * (2 if measured else 1), len(view), len(cuts) > len(view))
    for column, name in enumerate(view):
        result, rgb = comparison.sweeps[name], palette[codes[name]]
        for row, cut in enumerate(cuts):
            _draw(panels[row, column], result, rgb, cut, rule_title(result))
            _mark_roots(panels[row, column], result, entries)
            if name in measured:
                marked = np.where(measured[name].left_basin[:, None], rgb, 0.85 + 0.15 * rgb)
                title = f"left their basin: fidelity {100 * measured[name].share:.1f} %"
                _draw(panels[len(cuts) + row, column], result, marked, cut, title)
            elif measured:
                panels[len(cuts) + row, column].set_axis_off()

    titles = [*(entry_title(entry, first) for entry in entries), "other solutions", "no solution"]
    present = np.unique(np.concatenate(list(codes.values())) % len(colours))
    handles = [Patch(fc=colours[code], ec="0.3", lw=0.5, label=titles[code]) for code in present]
    columns = min(len(handles), int(figure.get_figwidth() / 2.3))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    figure.suptitle(figure_text(comparison.title))
    return figure


def curve_figure(comparison: Comparison) -> "Figure":
    """A typical guess and the coloured solutions of a problem on an interval."""
    result = next(iter(comparison.sweeps.values()))
    figure, panels = _figure(1, 2, False)
    guess, solutions = panels[0]
    layout = result._layout
    assert layout is not None
    shown = np.flatnonzero(layout.component == 0)
    shown = shown[np.argsort(layout.points[shown, 0], kind="stable")]
    x = layout.points[shown, 0]
    guess.plot(x, result._arrays["example_guess"][shown], color="0.2")
    guess.set(xlabel="x", ylabel="u", title=figure_text(example_title(result)))
    for entry in comparison.coloured():
        if entry.solution.kept:
            label = entry_title(entry, result)
            solutions.plot(x, entry.solution.values[shown], color=entry.colour, lw=2, label=label)
    solutions.set(xlabel="x", ylabel="u", title="solutions")
    if solutions.lines:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(figure_text(comparison.title))
    return figure


def example_title(result: SweepResult) -> str:
    row = result.parameters[result._arrays["example_index"]]
    named = [
        f"{name} = {value:.3g}" for name, value in zip(result.parameters.names, row, strict=True)
    ]
    return f"guess: {', '.join(named[:4])}"


def _figure(rows: int, columns: int, transposed: bool) -> tuple["Figure", np.ndarray]:
    from matplotlib.figure import Figure

    down, across = (columns, rows) if transposed else (rows, columns)
    if folded := (down, across) == (1, 4):
        down = across = 2
    size = (max(across * _PANEL_INCHES, 5), down * (_PANEL_INCHES + 0.35) + 0.9)
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    panels = figure.subplots(down, across, squeeze=False)
    panels = panels.reshape(1, 4) if folded else panels
    return figure, panels.T if transposed else panels


def _cuts(parameters: Parameters) -> list[_Cut | None]:
    """The planes to show; None where the guesses are no grid in two or more parameters."""
    varied = [axis for axis, length in enumerate(parameters.shape) if length > 1]
    if parameters.axes is None or len(varied) < 2:
        return [None]
    axes, middle = parameters.axes, [length // 2 for length in parameters.shape]

    def cut(shown: Sequence[int], fixed: Mapping[int, int]) -> _Cut:
        index = [slice(None) if a in shown else fixed.get(a, at) for a, at in enumerate(middle)]
        held = [a for a in range(len(axes)) if a not in shown and (a in varied or len(axes) == 3)]
        title = ", ".join(f"{parameters.names[a]} = {axes[a][index[a]]:.3g}" for a in held)
        return _Cut(tuple(index), title)

    if len(varied) == 2:
        return [cut(varied, {})]
    shortest = min(reversed(varied), key=lambda axis: middle[axis])
    if (count := parameters.shape[shortest]) <= 4:
        plane = [axis for axis in varied if axis != shortest][:2]
        return [cut(plane, {shortest: place}) for place in range(count)]
    first, second, last = varied[0], varied[1], varied[-1]
    levels = [(parameters.shape[last] - 1) * quarter // 4 for quarter in (3, 4)]
    return [cut([first, last], {}), *(cut([first, second], {last: level}) for level in levels)]


def _draw(panel: Any, result: SweepResult, rgb: np.ndarray, cut: _Cut | None, title: str) -> None:
    parameters = result.parameters
    names = [figure_text(_AXIS_TITLES.get(name, name)) for name in parameters.names]
    if cut is None or parameters.axes is None:
        table = parameters[:]
        varied = [*np.flatnonzero(np.ptp(table, axis=0))] or [0]
        x, y = table[:, varied[0]], table[:, varied[-1]] if varied[1:] else result.iterations
        panel.scatter(x, y, c=rgb, s=np.clip(2e4 / len(x), 1, 30), linewidths=0)
        panel.set(xlabel=names[varied[0]], ylabel=names[varied[-1]] if varied[1:] else "iterations")
    else:
        across, up = (axis for axis, part in enumerate(cut.place) if isinstance(part, slice))
        x, y = parameters.axes[across], parameters.axes[up]
        image = rgb.reshape(*parameters.shape, 3)[cut.place][np.ix_(np.argsort(x), np.argsort(y))]
        panel.pcolormesh(np.sort(x), np.sort(y), image.transpose(1, 0, 2), rasterized=True)
        panel.set(xlabel=names[across], ylabel=names[up])
        title += f"\n{cut.title}" if cut.title else ""
    panel.set_title(figure_text(title), fontsize="medium")
    panel.set_box_aspect(1)


def _mark_roots(panel: Any, result: SweepResult, entries: list[Entry]) -> None:
    if (
        result.points is None
        and result.settings["unknowns"] == 2
        and min(result.parameters.shape) > 1
    ):
        panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
        for entry in entries:
            if entry.solution.kept:
                panel.plot(*entry.solution.values, "o", mfc="white", mec="black", ms=5)


def entry_title(entry: Entry, result: SweepResult) -> str:
    if result.points is not None:
        return figure_text(f"{entry.name}  (∫u = {shown_integral(entry.solution, 4)})")
    if entry.solution.kept and len(entry.solution.values) <= 3:
        values = entry.solution.values
        rounded = np.where(abs(values) < 1e-9 * abs(values).max(), 0, values)
        place = ", ".join(f"{value:.3g}" for value in rounded).replace("-", "−")
        return figure_text(f"{entry.name}  at ({place})")
    return figure_text(entry.name)
