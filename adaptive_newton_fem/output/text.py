"""Keeping users' names plain text wherever they are written."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple


class Caption(NamedTuple):
    """What stands under a picture. The colour is that of the solution's basin or branch."""

    name: str
    facts: Sequence[tuple[str, str]] = ()
    colour: str | None = None


def spreadsheet_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def figure_text(text: str) -> str:
    """Text that Matplotlib does not take for mathematics."""
    return text.replace("$", r"\$")


def vtk_name(text: str) -> str:
    """A name for an array. VTK writes names into its XML as they are."""
    return re.sub(r"""[<>&"'\x00-\x1f]""", "_", text)


def file_stem(text: str) -> str:
    """A short ASCII name that stays inside its folder."""
    plain = unicodedata.normalize("NFKC", text).replace("+", "_plus_").replace("−", "_minus_")
    return re.sub(r"[^A-Za-z0-9-]+", "_", plain)[:60].strip("_") or "unnamed"
