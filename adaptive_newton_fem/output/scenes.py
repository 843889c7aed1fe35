"""Asking for PyVista pictures. They are drawn by another process, which may crash without harm."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

_DRAWING_SCRIPT = Path(__file__).with_name("draw_scenes.py")
NOTICE = (
    "PyVista cannot render here (it needs a display, EGL or OSMesa), so its pictures are left out."
)


def render(scenes: list[dict[str, Any]]) -> list[Path]:
    """Draw the scenes, as draw_scenes.py describes them, and return the pictures that were made."""
    paths = [Path(scene["path"]) for scene in scenes]
    for path in paths:
        path.unlink(missing_ok=True)
    if scenes:
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [sys.executable, "-P", _DRAWING_SCRIPT],
                input=json.dumps(scenes, default=str).encode(),
                capture_output=True,
                timeout=120 * len(scenes),
            )
    return [path for path in paths if path.exists()]
