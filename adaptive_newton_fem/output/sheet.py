"""Fields in rows and columns on one figure, from which the page cuts its pictures."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import AsinhNorm
from matplotlib.patches import Rectangle
from PIL import Image

from .._tables import number
from .figures import ShowableFigure
from .panels import Panel
from .text import Caption, figure_text

_DPI = 120
# Lengths are in inches. Matplotlib's own layout takes minutes for hundreds of axes.
_SIDE, _LONGEST_SIDE, _GAP, _SHEET_WIDTH, _LEAST_WIDTH = 2.0, 3.8, 0.14, 13.0, 5.0
_LINE, _HEAD, _KEY, _KEY_WIDTH, _TICKS, _LETTER = 0.16, 0.5, 0.7, 2.4, 0.3, 0.066
# Panels flatter than this lie above each other, and others side by side.
_FLAT = 0.55


class Pictures(NamedTuple):
    whole: Image.Image
    cells: list[Image.Image]  # without their captions
    key: Image.Image | None


class _Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


class Sheet:
    """Draws one cell for each caption, and below them the key to the colours."""

    def __init__(self, title: str, panels: Sequence[Panel], captions: Sequence[Caption]) -> None:
        self.captions = captions
        places, (width, height) = _arranged(panels) if panels else ([], (_SIDE, 0.0))
        facts = [_wrapped(caption.facts, width) for caption in captions]
        pitch = height + _LINE * (1 + max(map(len, facts), default=0)) + 1.5 * _GAP
        columns = _columns(len(captions) or 1, width, pitch)
        total_width = max(columns * width, _LEAST_WIDTH)
        keyed = [panel for panel in panels if panel.colours is not None]
        keys_in_row = int(total_width / _KEY_WIDTH)
        bottom = _HEAD + math.ceil(len(captions) / columns) * pitch
        key_width = min(len(keyed), keys_in_row) * _KEY_WIDTH
        self._key = _Box(
            (total_width - key_width) / 2, bottom, key_width, _KEY * -(-len(keyed) // keys_in_row)
        )
        self._size = (total_width, bottom + self._key.height)
        self.figure = ShowableFigure(figsize=self._size, dpi=_DPI)
        self.figure.set_layout_engine("none")
        self._text(total_width / 2, _GAP, title, size=12)

        self._cells = []
        for index, caption in enumerate(captions):
            row, column = divmod(index, columns)
            left, top = (total_width - columns * width) / 2 + column * width, _HEAD + row * pitch
            self._cells.append(_Box(left, top, width, height))
            for panel, place in zip(panels, places, strict=True):
                box = place._replace(left=left + place.left, top=top + place.top)
                panel.draw(self.figure.add_axes(self._shares(box)), index)
                if len(panels) > 1:
                    self._text(box.left + box.width / 2, box.top - _LINE, panel.title, color="0.3")
            self._caption(left + width / 2, top + height, caption, facts[index])
        for index, panel in enumerate(keyed):
            row, column = divmod(index, keys_in_row)
            self._colour_bar(panel, self._key.left + column * _KEY_WIDTH, bottom + row * _KEY)

    def rendered(self) -> Pictures:
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        whole = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

        def cut(box: _Box) -> Image.Image:
            left, top, width, height = (int(_DPI * length) for length in box)
            return whole.crop((left, top, left + width, top + height))

        return Pictures(
            whole, [*map(cut, self._cells)], cut(self._key) if self._key.height else None
        )

    def _caption(self, middle: float, top: float, caption: Caption, facts: list[str]) -> None:
        self._text(middle, top + 0.02, caption.name, size=9.5, weight="bold")
        self._text(middle, top + 0.04 + _LINE, "\n".join(facts), linespacing=1.35)
        if caption.colour:
            box = _Box(middle - 0.7 * _LETTER * len(caption.name) - 0.2, top + 0.02, 0.12, 0.12)
            left, low, width, height = self._shares(box)
            swatch = Rectangle((left, low), width, height, fc=caption.colour, ec="0.3", lw=0.5)
            self.figure.add_artist(swatch)

    def _colour_bar(self, panel: Panel, left: float, top: float) -> None:
        assert panel.colours is not None
        axes = self.figure.add_axes(
            self._shares(_Box(left + 0.3, top + 0.25, _KEY_WIDTH - 0.6, 0.12))
        )
        bar = self.figure.colorbar(panel.colours, cax=axes, orientation="horizontal")
        if isinstance(norm := panel.colours.norm, AsinhNorm):
            places = norm.inverse(np.linspace(0.02, 0.98, 5))
            ticks = [float(f"{value:.2g}") for value in places]
            labels = [number(tick, 3, max(map(abs, ticks))) for tick in ticks]
            bar.set_ticks(ticks, labels=labels)
            bar.minorticks_off()
        else:
            axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8)
        axes.xaxis.get_offset_text().set_fontsize(8)
        self._text(left + _KEY_WIDTH / 2, top + 0.05, panel.title, size=9)

    def _text(self, middle: float, top: float, text: str, size: float = 8, **style: Any) -> None:
        x, y, _, _ = self._shares(_Box(middle, top, 0, 0))
        self.figure.text(x, y, figure_text(text), ha="center", va="top", size=size, **style)

    def _shares(self, box: _Box) -> tuple[float, float, float, float]:
        """A box as Matplotlib takes it: in shares of the figure, from the lower left."""
        width, height = self._size
        low = 1 - (box.top + box.height) / height
        return box.left / width, low, box.width / width, box.height / height


def _arranged(panels: Sequence[Panel]) -> tuple[list[_Box], tuple[float, float]]:
    """The place of each panel in a cell, and the cell's size."""
    aspect = max(panel.aspect for panel in panels)
    width = float(np.clip(_SIDE / math.sqrt(aspect), _SIDE, _LONGEST_SIDE))
    ticks = _TICKS if panels[0].colours is None else 0.0
    width = _SIDE - ticks if ticks else width
    height = min(aspect * width, _LONGEST_SIDE)
    above = _LINE if len(panels) > 1 or ticks else 0.0
    across, down = width + ticks + _GAP, above + height + max(ticks / 2, _GAP / 3)
    columns = 1 if aspect < _FLAT else len(panels) if len(panels) < 4 else math.isqrt(len(panels))
    places = [
        _Box(column * across + ticks + _GAP / 2, row * down + above, width, height)
        for row, column in (divmod(index, columns) for index in range(len(panels)))
    ]
    return places, (columns * across + _GAP, math.ceil(len(panels) / columns) * down)


def _columns(count: int, width: float, height: float) -> int:
    """As many as fit, and more where the sheet would get very tall, in rows of even length."""
    most = max(int(_SHEET_WIDTH / width), round(math.sqrt(count * height / width / 2)), 1)
    return math.ceil(count / math.ceil(count / most))


def _wrapped(facts: Sequence[tuple[str, str]], width: float) -> list[str]:
    lines: list[str] = []
    for fact in map(": ".join, facts):
        if lines and _LETTER * (len(lines[-1]) + len(fact) + 2) < width - _GAP:
            lines[-1] += f"   {fact}"
        else:
            lines.append(fact)
    return lines
