"""Tables for a terminal, a notebook or a page, in which every cell stays text."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pandas import DataFrame

# Printing a result shows this many rows; `to_pandas` has them all.
MOST_ROWS = 40
# A number this much smaller than its peers is their rounding error, and is shown as 0.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Table:
    """Rows of text under a title, and remarks below. The first column names the row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: Sequence[str] = ()

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.rows else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in rows
        ]
        return "\n  ".join([self.title, *lines, *self.remarks])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        grid = f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        # The classes keep a notebook from typesetting what stands between dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(self.title)}</b></p>{grid if self.rows else ''}{remarks}</div>"
        )


class Tabular(ABC):
    """Makes `print` and Jupyter show an object as a table. Its `repr` stays one line."""

    @abstractmethod
    def _as_table(self) -> Table: ...

    def __str__(self) -> str:
        return self._as_table().text()

    def _repr_html_(self) -> str:
        return self._as_table().html()


def table_of(result: Tabular) -> Table:
    return result._as_table()


def number(value: float | None, digits: int = 6, scale: float = 0.0) -> str:
    """A number for people: empty if it is unknown, and 0 if it is only rounding beside `scale`."""
    if value is None or np.isnan(value):
        return ""
    return f"{0 if abs(value) <= _ROUNDING * scale else value:.{digits}g}".replace("-", "−")


def digits_that_hold(value: float | None, error: float, most: int) -> str:
    """As `number`, and out by at most one in its last digit. It is 0 within its error of that."""
    if value is None or not np.isfinite(value) or not error > 0:
        return number(value, most)
    if abs(value) <= error:
        return "0"
    digits = math.floor(math.log10(abs(value))) - math.ceil(math.log10(2 * error)) + 1
    return number(value, min(max(digits, 1), most))


def data_frame(columns: Sequence[tuple[str, ArrayLike]], index: str) -> "DataFrame":
    """A pandas table with a named index. A column whose name is taken gets underscores."""
    import pandas

    named: dict[str, ArrayLike] = {}
    for name, values in columns:
        while name in named:
            name += "_"
        named[name] = values
    return pandas.DataFrame(named).rename_axis(index)
