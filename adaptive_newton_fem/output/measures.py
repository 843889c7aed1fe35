"""What a diagram can be drawn by, as smooth curves; and which of those shows the most."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._hashing import scattered
from ..branches.branch import Branch, in_view
from ..branches.diagram import Diagram
from ..paths.points import Arc, Refused
from ..problems.parts import magnitudes, parts_of
from ..results.listing import place_name

type Measure = str | Callable[[np.ndarray], float]

STYLES = "stable", "unstable", "stability not defined"
# Each step of a branch is drawn in so many pieces.
PIECES = 8
# Branches are told apart at a glance if they lie this share of the picture's height apart.
_APART = 0.2
_SAMPLES = 25  # values of the parameter at which that is judged
# A measure that shows this share of what the clearest does is taken if it comes earlier.
_GOOD_ENOUGH = 0.98
# The favour of any part but the first, which may be a pressure that was pinned at will. The user's
# own functionals have its inverse.
_OTHER_PARTS = 0.75
# So many nodal values are tried as measures.
_NODES = 64


class _Drawn(NamedTuple):
    label: str
    heights: list[np.ndarray]  # for each branch
    favour: float = 1.0  # a factor on its clarity, when a default is chosen


class Curves:
    """The branches on the cubics between their points. Sample PIECES·i is point i.

    Attributes:
        parameter: For each branch, its samples.
        named: The measures by name, the most customary first. Heights are NaN out of view.
    """

    def __init__(self, diagram: Diagram) -> None:
        self._diagram, branches, layout = diagram, diagram.branches, diagram.layout
        self.parameter: list[np.ndarray] = []
        self._lengths: list[np.ndarray] = []
        sizes, nodes = list(self._sizes()), self._nodes()
        columns = [self._sampled(branch, [of for _, of, _ in sizes], nodes) for branch in branches]
        rows = iter([list(own) for own in zip(*columns, strict=True)])
        of_parts = [_Drawn(label, next(rows), favour) for label, _, favour in sizes]
        largest = _Drawn("max |u|" if layout else "max |x|", next(rows), 0.0)
        at_nodes = [
            _Drawn(place_name(int(n), layout, diagram.settings.get("parts")), next(rows))
            for n in nodes
        ]

        # The integral of a component turns with a phase that was chosen at will.
        has_several = bool(layout and layout.component.any())
        is_telling = layout is not None and not (
            has_several and diagram.settings.get("has_symmetry")
        )
        label = f"∫ u dx{' (first component)' * has_several}" if layout else "sum of the unknowns"
        integral = _Drawn(label, self.through([b.integral for b in branches]), 1.0 * is_telling)
        self.named = {"integral": integral, "largest": largest}
        chosen = self._clearest_nodes(nodes, at_nodes) if layout else at_nodes
        self.named |= {drawn.label: drawn for drawn in (*of_parts, *chosen)}
        for name in diagram.settings["functionals"]:
            favour = _OTHER_PARTS if name == "energy" else 1 / _OTHER_PARTS
            self.named[name] = _Drawn(
                name, self.through([b.functionals[name] for b in branches]), favour
            )

    def drawn(self, measure: Measure) -> _Drawn:
        if callable(measure):
            label = getattr(measure, "__name__", "").replace("<lambda>", "").replace("_", " ")
            rows = [
                [float(measure(b.values(i))) for i in range(len(b))] for b in self._diagram.branches
            ]
            return _Drawn(label, self.through([np.array(row) for row in rows]))
        if measure not in self.named:
            names = dict.fromkeys(
                ["integral", "largest", *self._diagram.settings["functionals"], *self.named]
            )
            raise ValueError(
                f"Unknown measure {measure!r}. Use one of {', '.join(names)}, or a function of the "
                "nodal values."
            )
        return self.named[measure]

    def clearest(self) -> str:
        """The measure under which the fewest branches hide each other; the user's own first."""
        scores = [
            one.favour * self._clarity(one.heights, name == "integral")
            for name, one in self.named.items()
        ]
        return list(self.named)[_first_good(scores)]

    def through(self, values: list[np.ndarray]) -> list[np.ndarray]:
        """Curves by arc length through values at the points, which overshoot none of them."""
        from scipy.interpolate import PchipInterpolator

        curves = []
        for branch, lengths, own in zip(self._diagram.branches, self._lengths, values, strict=True):
            curve, is_known = np.full(lengths.size, np.nan), np.isfinite(own)
            if is_known.sum() > 1:
                curve = PchipInterpolator(
                    lengths[::PIECES][is_known], own[is_known], extrapolate=False
                )(lengths)
            curve[::PIECES] = own
            curves.append(self._in_view(branch, curve))
        return curves

    def _sizes(self) -> Iterator[tuple[str, Callable[[np.ndarray], np.ndarray], float]]:
        """Labelled measures of each part, for fields in rows; and their favour."""
        if (layout := self._diagram.layout) is None:
            return
        for index, part in enumerate(parts_of(layout, self._diagram.settings.get("parts"))):
            lengths, favour = partial(magnitudes, layout, part), _OTHER_PARTS if index else 1.0
            yield f"max |{part.name}|", partial(_greatest, lengths), favour
            yield f"rms of {part.name}", partial(_root_mean_square, lengths), favour
            if not part.shape:
                own = partial(np.compress, layout.component == part.components[0], axis=1)
                yield f"max of {part.name}", partial(_greatest, own), favour

    def _nodes(self) -> np.ndarray:
        """Entries whose value may part the branches: those at which each moves most, and others."""
        diagram, size = self._diagram, self._diagram.branches[0]._curve.field_size
        if diagram.layout is None:
            return np.arange(size)
        if diagram.settings.get("has_symmetry"):
            return np.arange(0)  # where a family's member lies was chosen at will
        peaks = [
            np.abs(b.values(len(b) // 2) - b.values(0)).argmax() for b in diagram.branches[:_NODES]
        ]
        return np.unique([*peaks, *np.argsort(scattered(np.arange(size), stream=10))[:_NODES]])

    def _sampled(self, branch: Branch, measures: list, nodes: np.ndarray) -> list[np.ndarray]:
        """The heights under each measure, the largest value, and the value at each node."""
        curve, unknowns = branch._curve, self._diagram._graph.unknowns.with_parameter
        shares, rows, moves = np.arange(PIECES)[:, None] / PIECES, [], []
        for index in range(len(branch)):
            first, last = curve.point(index), curve.point(min(index + 1, len(branch) - 1))
            places = first.z + shares * (last.z - first.z)
            with suppress(Refused), np.errstate(all="ignore"):
                places = Arc.between(unknowns, first, last).at(shares)  # type: ignore[arg-type]
            fields = places[:, : curve.field_size]
            rows.append(
                np.column_stack(
                    [
                        places[:, -1],
                        *(of(fields) for of in measures),
                        abs(fields).max(axis=1),
                        fields[:, nodes],
                    ]
                )
            )
            moves.append(unknowns.sizes(last.z - first.z))
        s, *heights = np.vstack(rows)[: PIECES * (len(branch) - 1) + 1].T
        # Each component counts by its share of its own whole way. The last term parts equal points.
        steps = (
            np.linalg.norm(moves[:-1] / (np.sum(moves, axis=0) + np.finfo(float).tiny), axis=1)
            + 1e-9
        )
        self.parameter.append(s)
        self._lengths.append(np.append(0, np.cumsum(np.repeat(steps, PIECES))))
        return [self._in_view(branch, own) for own in heights]

    def _in_view(self, branch: Branch, heights: np.ndarray) -> np.ndarray:
        shown, places = (
            in_view(branch, np.ptp(self._diagram.interval)),
            np.arange(heights.size) / PIECES,
        )
        return np.where((places >= shown.start) & (places <= shown.stop - 1), heights, np.nan)

    def _clearest_nodes(self, nodes: np.ndarray, at_nodes: list[_Drawn]) -> Iterator[_Drawn]:
        """One for each component. Of those that are clear enough, it is the one that moves most."""
        assert self._diagram.layout is not None
        components = self._diagram.layout.component[nodes]
        first, *_ = parts_of(self._diagram.layout, self._diagram.settings.get("parts"))
        for component in np.unique(components):
            own = [at_nodes[index] for index in np.flatnonzero(components == component)]
            own.sort(key=lambda drawn: -extent(drawn.heights))
            own = [one for one in own if extent(one.heights) > extent(own[0].heights) / 10]
            if own:
                best = own[_first_good([self._clarity(one.heights) for one in own])]
                yield best._replace(favour=1.0 if component in first.components else _OTHER_PARTS)

    def _clarity(self, heights: list[np.ndarray], may_cancel: bool = False) -> float:
        """The mean share of each branch that stands apart. Its own halves count for less."""
        span, terms = extent(heights), np.abs(np.nan_to_num(np.concatenate(heights))).max()
        if may_cancel:
            terms = max(terms, np.nanmax(np.concatenate(self.named["largest"].heights)))
        if not span > np.finfo(float).eps ** 0.5 * terms:
            return 0.0
        seen, counts = np.zeros((2, len(heights)))
        for s in np.linspace(*self._diagram.interval, _SAMPLES + 2)[1:-1]:
            passing = [
                _heights_at(s, *curve) for curve in zip(self.parameter, heights, strict=True)
            ]
            owners = np.repeat(np.arange(len(heights)), list(map(len, passing)))
            apart = np.minimum(
                abs(np.subtract.outer(*[np.concatenate(passing)] * 2)) / (_APART * span), 1
            )
            apart = np.where(np.equal.outer(owners, owners), (1 + apart) / 2, apart)
            np.fill_diagonal(apart, 1)
            seen += np.bincount(owners, apart.min(axis=1, initial=1), len(heights))
            counts += np.bincount(owners, minlength=len(heights))
        # Any measure that varies beats one that does not.
        return float(np.mean(seen / np.maximum(counts, 1))) + 1e-3


def _heights_at(s: float, parameter: np.ndarray, height: np.ndarray) -> np.ndarray:
    gap = parameter - s
    i = np.flatnonzero((gap[:-1] < 0) != (gap[1:] < 0))
    passing = height[i] + (height[i + 1] - height[i]) * gap[i] / (gap[i] - gap[i + 1])
    return passing[np.isfinite(passing)]


def _greatest(values_of: Callable[[np.ndarray], np.ndarray], fields: np.ndarray) -> np.ndarray:
    return values_of(fields).max(axis=1)


def _root_mean_square(
    values_of: Callable[[np.ndarray], np.ndarray], fields: np.ndarray
) -> np.ndarray:
    return np.sqrt((values_of(fields) ** 2).mean(axis=1))


def stretches(branch: Branch) -> Iterator[tuple[str, slice]]:
    """The samples of each part of a branch that has one of the `STYLES`. Neighbours share one."""
    start = 0
    for sign, steps in groupby(np.sign(np.maximum(branch.unstable[:-1], branch.unstable[1:]))):
        end = start + len(list(steps))
        yield STYLES[sign], slice(PIECES * start, PIECES * end + 1)
        start = end


def extent(heights: list[np.ndarray]) -> float:
    joined = np.concatenate(heights)
    return float(np.ptp(joined[np.isfinite(joined)])) if np.isfinite(joined).any() else 0.0


def _first_good(scores: list[float]) -> int:
    return int(np.argmax(np.array(scores) >= _GOOD_ENOUGH * max(scores)))
