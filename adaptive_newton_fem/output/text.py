"""Keeping users' names plain text wherever they are written."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from .._tables import number


def title_of(settings: Mapping[str, Any]) -> str:
    """The problem's name, and the values of its parameters."""
    values = [f"{name} = {number(value)}" for name, value in settings.get("values", {}).items()]
    return ", ".join([settings["problem"], *values])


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
