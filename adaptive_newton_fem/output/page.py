"""The report's `index.html`: one file with its data, its pictures and Plotly, for use offline."""

import base64
import io
import json
import zlib
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np

from .._files import atomically
from .._tables import Table
from .text import Caption

if TYPE_CHECKING:
    from PIL.Image import Image

    from .sheet import Pictures

_SOURCES = Path(__file__).with_name("web")
_SCRIPTS = ("common.js", "maps.js", "curves.js", "start.js")
_JPEG_QUALITY = 90


class Page:
    """Collects what the page shows. The scripts in web/ say what they expect of `data`."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._cards: list[dict[str, object]] = []
        self.data: dict[str, object] = {"cards": self._cards}

    def add_cards(self, captions: Sequence[Caption], pictures: "Pictures", in_gallery: int) -> None:
        """Pictures of solutions, of which the first few make up the gallery."""
        for caption, picture in zip(captions, pictures.cells, strict=True):
            self._cards.append(caption._asdict() | {"picture": _embedded(picture)})
        self.data |= {"inGallery": in_gallery, "key": pictures.key and _embedded(pictures.key)}

    def write(
        self, path: Path, tables: Sequence[Table], notices: Sequence[str], files: Sequence[Path]
    ) -> None:
        from plotly.offline import get_plotlyjs

        names = [file.relative_to(path.parent).as_posix() for file in files]
        text = Template(_source("page.html")).substitute(
            title=escape(self._title),
            style=_source("page.css"),
            tables="".join(table.html() for table in tables),
            notices="".join(f"<p>{escape(notice)}</p>" for notice in notices),
            files=" ".join(f'<a href="{quote(name)}">{escape(name)}</a>' for name in names),
            # No name can end the element that holds the data.
            data=json.dumps(self.data, allow_nan=False).replace("<", r"\u003c"),
            plotly=get_plotlyjs(),
            scripts="\n".join(map(_source, _SCRIPTS)),
        )
        with atomically(path) as file:
            file.write(text.encode(errors="replace"))


def packed(values: np.ndarray) -> dict[str, str]:
    """Numbers, compressed, for `unpacked` in web/common.js."""
    is_whole = values.dtype.kind in "biu"
    raw = zlib.compress(values.astype("<i4" if is_whole else "<f8").tobytes(), 4)
    return {"whole" if is_whole else "real": base64.b64encode(raw).decode()}


def _embedded(picture: "Image") -> str:
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"


def _source(name: str) -> str:
    return (_SOURCES / name).read_text("utf-8")
