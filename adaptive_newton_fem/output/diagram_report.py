"""The report on a bifurcation diagram."""

import numpy as np

from .._tables import number, table_of
from ..branches.branch import Branch, in_view
from ..branches.diagram import Diagram
from ..branches.table import cells_of
from ..results.listing import root_text
from .branch_files import write_branch_files
from .branch_plot import COLOURS, clearest_measure, stretches
from .folder import Folder
from .text import Caption

# How many points get a picture: curves are quick to draw, and fields slow, the more so if large.
_PICTURED_CURVES, _PICTURED_FIELDS, _PICTURED_VALUES, _LEAST_PICTURED = 160, 120, 3_000_000, 12
_MARKS = {
    "fold": ("fold", "circle", "black"),
    "branch": ("branch point", "square", "white"),
    "hopf": ("Hopf point", "triangle-up", "#F0E442"),
}

_DASHES = {"stable": "solid", "unstable": "3px,6px", "stability not defined": "dashdot"}

type Place = tuple[int, int]  # a branch, and a point on it


def write_diagram(diagram: Diagram, folder: Folder) -> None:
    from .sheet import Sheet
    from .views import panels_for

    folder.write_summary([table_of(diagram)])
    folder.files += write_branch_files(diagram, folder.place, folder.parts)
    special, others = _pictured(diagram)
    places = special + others
    fields = [diagram.branches[branch].values(point) for branch, point in places]
    panels = panels_for(fields, diagram.layout, diagram.settings, folder.parts)
    captions = [_caption(diagram, place) for place in places]
    folder.page.add_cards(captions, Sheet("", panels, captions).rendered(), len(special))
    folder.page.data["galleryTitle"] = "Special points"
    folder.page.data["curves"] = _curves(diagram, {place: i for i, place in enumerate(places)})


def _pictured(diagram: Diagram) -> tuple[list[Place], list[Place]]:
    """The special points, and others that are spread evenly over the branches."""
    most = _PICTURED_CURVES
    if (layout := diagram.layout) is not None and layout.nodes.shape[1] > 1:
        most = int(
            np.clip(_PICTURED_VALUES / len(layout.points), _LEAST_PICTURED, _PICTURED_FIELDS)
        )
    special = [(point.branches[0], point.index) for point in diagram.points][:most]
    share = min(most / sum(map(len, diagram.branches)), 1)
    others = [
        (index, int(point))
        for index, points in enumerate(_shown(diagram, branch) for branch in diagram.branches)
        for point in np.linspace(points[0], points[-1], max(round(share * len(points)), 2)).round()
    ]
    return special, [place for place in dict.fromkeys(others) if place not in special]


def _shown(diagram: Diagram, branch: Branch) -> range:
    return range(len(branch))[in_view(branch, np.ptp(diagram.interval))]


def _caption(diagram: Diagram, place: Place) -> Caption:
    index, point = place
    branch = diagram.branches[index]
    facts = [(diagram.parameter, number(branch.parameter[point]))]
    if diagram.layout is None:
        facts.append(("root", root_text(branch.values(point))))
    facts += [
        (name, number(values[point], 5, 1e4 * np.abs(values).max()))
        for name, values in _quantities(diagram, index).items()
    ]
    for special in diagram.points:
        if (special.branches[0], special.index) == place:  # only the digits that hold
            cells = [str(cell) for _, cell in cells_of(diagram, special)]
            facts[0] = diagram.parameter, cells[0]
            quantities = _quantities(diagram, index)
            facts[-len(quantities) :] = zip(quantities, cells[1:-1], strict=True)
    if branch.unstable[point] >= 0:
        facts.append(("growing modes", str(branch.unstable[point])))
    kind = f"{_MARKS[branch.kind[point]][0]} on " if branch.kind[point] else ""
    return Caption(f"{kind}branch {index}", facts, COLOURS[index % len(COLOURS)])


def _quantities(diagram: Diagram, index: int) -> dict[str, np.ndarray]:
    branch = diagram.branches[index]
    return {"integral": branch.integral, "largest": branch.largest, **branch.functionals}


def _curves(diagram: Diagram, cards: dict[Place, int]) -> dict[str, object]:
    """The diagram for web/curves.js."""
    names = list(dict.fromkeys([clearest_measure(diagram), *_quantities(diagram, 0)]))

    def trace(places: list[Place], shows: list[Place], **style: object) -> dict[str, object]:
        rows = [_quantities(diagram, branch) for branch, _ in places]
        ys = [[row[name][at] for row, (_, at) in zip(rows, places, strict=True)] for name in names]
        return {
            "x": [diagram.branches[branch].parameter[point] for branch, point in places],
            "ys": np.where(np.isfinite(ys), ys, None).tolist(),  # type: ignore[call-overload]
            "customdata": [cards[place] for place in shows],
        } | style

    traces, styles = [], set()
    for index, branch in enumerate(diagram.branches):
        pictured = np.array([point for owner, point in cards if owner == index])
        colour = COLOURS[index % len(COLOURS)]
        for style, part in stretches(branch):
            if not (
                points := [i for i in range(len(branch))[part] if i in _shown(diagram, branch)]
            ):
                continue
            nearest = pictured[np.abs(np.subtract.outer(points, pictured)).argmin(axis=1)]
            stable = style == "stable"
            traces.append(
                trace(
                    [(index, point) for point in points],
                    [(index, point) for point in nearest],
                    mode="lines+markers",
                    line={"color": colour, "width": 1.5 + 1.5 * stable, "dash": _DASHES[style]},
                    marker={"size": (5 * (nearest == points)).tolist(), "line": {"width": 0}},
                    name=style,
                    legendgroup=style,
                    showlegend=style not in styles,
                )
            )
            styles.add(style)
    for kind, (name, symbol, fill) in _MARKS.items():
        if places := [
            place for place in cards if diagram.branches[place[0]].kind[place[1]] == kind
        ]:
            look = {
                "symbol": symbol,
                "color": fill,
                "size": 9,
                "line": {"color": "black", "width": 1},
            }
            traces.append(trace(places, places, mode="markers", marker=look, name=name))
    return {
        "title": "Branches",
        "across": diagram.parameter,
        "quantities": names,
        "height": 600,
        "traces": traces,
    }
