"""The report on a bifurcation diagram."""

import numpy as np

from .._tables import number, table_of
from ..branches.branch import Branch, in_view
from ..branches.diagram import Diagram
from ..branches.table import cells_of, quantities
from ..newton.components import Components
from ..problems.parts import parts_of
from ..refinement.store import refined_tables
from ..results.listing import root_text
from .branch_files import write_branch_files
from .branch_plot import COLOURS
from .folder import Folder
from .measures import PIECES, Curves, stretches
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

    folder.write_summary([table_of(diagram), *refined_tables(folder.place, diagram)])
    folder.files += write_branch_files(diagram, folder.place, folder.parts)
    special, others = _pictured(diagram)
    places = special + others
    fields = [diagram.branches[branch].values(point) for branch, point in places]
    captions = [_caption(diagram, place) for place in places]
    modes = _critical_modes(diagram, special, fields)
    # A flat field shows nothing, so its mode takes its place.
    for index in [index for index in modes if _is_flat(diagram, fields[index])]:
        fields[index] = modes.pop(index)
        facts = [*captions[index].facts, ("drawn", "its critical mode")]
        captions[index] = captions[index]._replace(facts=facts)
    fields[len(special) : len(special)] = modes.values()
    captions[len(special) : len(special)] = [
        Caption(
            f"critical mode of the {captions[i].name}", captions[i].facts[:1], captions[i].colour
        )
        for i in modes
    ]
    panels = panels_for(fields, diagram.layout, diagram.settings, folder.parts)
    pictures = Sheet("", panels, captions).rendered()
    folder.page.add_cards(captions, pictures, len(special) + len(modes))
    folder.page.data["galleryTitle"] = "Special points"
    cards = {place: i + len(modes) * (i >= len(special)) for i, place in enumerate(places)}
    folder.page.data["curves"] = _curves(diagram, cards)


def _critical_modes(
    diagram: Diagram, special: list[Place], fields: list[np.ndarray]
) -> dict[int, np.ndarray]:
    """By the number of their place. They are as large as the fields, whose colours they share."""
    if diagram.layout is None:
        return {}
    parts = parts_of(diagram.layout, diagram.settings.get("parts"))
    part_of = np.repeat(np.arange(len(parts)), [len(part.components) for part in parts])
    largest, modes = Components(part_of[diagram.layout.component]).largest, {}
    sizes = largest(np.array(fields)).max(axis=0)
    for index, (branch, point) in enumerate(special[: _PICTURED_FIELDS // 4]):
        if (mode := diagram.branches[branch]._mode(point)) is not None:
            shares = largest(mode[None])[0][sizes > 0] / sizes[sizes > 0]
            modes[index] = mode / (shares.max(initial=0) or 1)
    return modes


def _is_flat(diagram: Diagram, values: np.ndarray) -> bool:
    from .scales import varies

    assert diagram.layout is not None
    component, size = (
        diagram.layout.component,
        max(branch.largest.max() for branch in diagram.branches),
    )
    return not any(varies(values[component == index], size) for index in np.unique(component))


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
        (name, number(of(branch)[point], 5, 1e4 * np.abs(of(branch)).max()))
        for name, of in quantities(diagram)
    ]
    kind = ""
    for special in diagram.points:
        if (special.branches[0], special.index) == place:  # only the digits that hold
            facts[0], *cells, _ = [(name, str(cell)) for name, cell in cells_of(diagram, special)]
            facts[-len(cells) :], kind = cells, f"{_MARKS[special.kind][0]} on "
    if branch.unstable[point] >= 0:
        facts.append(("growing modes", str(branch.unstable[point])))
    return Caption(f"{kind}branch {index}", facts, COLOURS[index % len(COLOURS)])


def _curves(diagram: Diagram, cards: dict[Place, int]) -> dict[str, object]:
    """The diagram for web/curves.js."""
    curves = Curves(diagram)
    drawn = [curves.named[name] for name in dict.fromkeys([curves.clearest(), *curves.named])]
    # The largest value mixes the units of parts.
    drawn = [one for one in drawn if one is drawn[0] or one is not curves.named["largest"]]
    measures = {one.label: one.heights for one in drawn}
    labels = list(measures)

    def trace(samples: list[Place], shows: list[Place], **style: object) -> dict[str, object]:
        ys = [[measures[label][branch][at] for branch, at in samples] for label in labels]
        return {
            "x": [curves.parameter[branch][at] for branch, at in samples],
            "ys": [[float(f"{y:.8g}") if np.isfinite(y) else None for y in row] for row in ys],
            "customdata": [cards[place] for place in shows],
        } | style

    traces, styles = [], set()
    for index, branch in enumerate(diagram.branches):
        pictured = np.array([point for owner, point in cards if owner == index])
        colour, shown = COLOURS[index % len(COLOURS)], _shown(diagram, branch)
        for style, part in stretches(branch):
            samples = np.arange(
                max(part.start, PIECES * shown[0]), min(part.stop, PIECES * shown[-1] + 1)
            )
            # The page keeps every other sample, and so every point.
            if not (samples := samples[::2]).size:
                continue
            nearest = pictured[np.abs(np.subtract.outer(samples / PIECES, pictured)).argmin(axis=1)]
            stable = style == "stable"
            traces.append(
                trace(
                    [(index, sample) for sample in samples],
                    [(index, point) for point in nearest],
                    mode="lines+markers",
                    line={"color": colour, "width": 1.5 + 1.5 * stable, "dash": _DASHES[style]},
                    marker={
                        "size": (5 * (PIECES * nearest == samples)).tolist(),
                        "line": {"width": 0},
                    },
                    name=style,
                    legendgroup=style,
                    showlegend=style not in styles,
                )
            )
            styles.add(style)
    for kind, (name, symbol, fill) in _MARKS.items():
        special = ((p.branches[0], p.index) for p in diagram.points if p.kind == kind)
        if places := [place for place in special if place in cards]:
            look = {
                "symbol": symbol,
                "color": fill,
                "size": 9,
                "line": {"color": "black", "width": 1},
            }
            marks = [(branch, PIECES * point) for branch, point in places]
            traces.append(trace(marks, places, mode="markers", marker=look, name=name))
    return {
        "title": "Branches",
        "across": diagram.parameter,
        "quantities": labels,
        "height": 600,
        "traces": traces,
    }
