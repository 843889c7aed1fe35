"""Keeping users' names plain text wherever they are written."""

import re
import unicodedata


def spreadsheet_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def figure_text(text: str) -> str:
    """Text that Matplotlib does not take for mathematics."""
    return text.replace("$", r"\$")


def file_stem(text: str) -> str:
    """A short ASCII name that stays inside its folder."""
    plain = unicodedata.normalize("NFKC", text).replace("+", "_plus_").replace("−", "_minus_")
    return re.sub(r"[^A-Za-z0-9-]+", "_", plain)[:60].strip("_") or "unnamed"
