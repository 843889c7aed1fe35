"""Remake the pictures in docs/images by running the demos and the tutorial.

    python tools/pictures.py [PICTURE ...] [--work DIR]

All of them take about ten minutes on two cores. The page's picture needs Chromium.
"""

import argparse
import base64
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parent.parent
IMAGES, WIDEST = ROOT / "docs" / "images", 1200
type Maker = Callable[[Path], None]


def python(work: Path, *arguments: object, ranks: int = 1) -> None:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] * (ranks > 1)
    subprocess.run([*launcher, sys.executable, *map(str, arguments)], cwd=work, check=True)


def demo(name: str, *flags: str) -> Maker:
    ranks = min(os.cpu_count() or 1, 4)
    return lambda work: python(work, ROOT / "demos" / f"{name}.py", *flags, ranks=ranks)


def main_demo(work: Path) -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from browser import chromium

    demo("pde_basins")(work)
    with chromium() as browser:
        browser.open(work / "results/pde_basins/index.html")
        browser.mouse_at(20, 5.9).perform()
        browser.wait(lambda: browser.find("#details img"))
        browser.driver.save_screenshot(work / "page.png")


def tutorial(work: Path) -> None:
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    python(work, "-c", "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)))


def notebook(work: Path) -> None:
    import nbclient
    import nbformat

    book = nbformat.read(ROOT / "demos/notebook.ipynb", 4)
    nbclient.execute(book, cwd=str(work))
    outputs = [output.get("data", {}) for cell in book.cells for output in cell.get("outputs", ())]
    *_, last = (data["image/png"] for data in outputs if "image/png" in data)
    (work / "notebook.png").write_bytes(base64.b64decode(last))


def paper(example: str, **files: str) -> tuple[Maker, dict[str, str]]:
    places = {name.replace("_", "-"): f"results/paper/{example}/{f}" for name, f in files.items()}
    return demo("reproduce_paper", example), places


# What to run, and for each picture the file that this makes.
SOURCES: list[tuple[Maker, dict[str, str]]] = [
    (main_demo, {"square": "results/pde_basins/basins-upright", "page": "page"}),
    paper("complex-cubic", complex_cubic="basins", paths="paths"),
    paper("exp-sin", exp_sin="basins"),
    paper("cubic-interval", cubic_interval="basins", iterates="iterates"),
    paper("bratu", bratu="fidelity"),
    paper("square", cubes="basins-cube-3d", slices="basins-slices"),
    paper("cost", cost="cost"),
    (
        tutorial,
        {
            "column": "results/column/diagram",
            "porous": "results/porous/diagram",
            "carrier_solutions": "solutions",
            "carrier": "basins",
        },
    ),
    (notebook, {"notebook": "notebook"}),
    (demo("drop_in"), {"drop-in": "results/drop_in/convergence"}),
    (demo("carrier"), {"carrier_branches": "results/carrier_branches/diagram"}),
    (demo("liquid_crystal"), {"liquid_crystal": "results/liquid_crystal/stable"}),
    (demo("snapping_arch"), {"snapping_arch": "results/snapping_arch/curve"}),
    (demo("buckling_column"), {"buckling_column": "results/buckling_column/diagram"}),
    (demo("cylinder_wake"), {"cylinder_wake": "results/cylinder_wake/diagram"}),
    (demo("refine_l_shape"), {"refine_l_shape": "results/refine_l_shape/refinement"}),
]
NAMES = [name for _, files in SOURCES for name in files]


def remake(names: list[str], work: Path) -> None:
    if not (work / "meshes").exists():
        (work / "meshes").symlink_to(ROOT / "meshes")
    for make, files in SOURCES:
        if wanted := [name for name in files if name in names]:
            print(f"Making {', '.join(wanted)}", flush=True)
            make(work)
        for name in wanted:
            picture = Image.open(work / f"{files[name]}.png").convert("RGB")
            picture.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
            small = picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=NAMES, metavar="PICTURE", help=" ".join(NAMES))
    parser.add_argument("--work", type=Path, help="keep the runs there, so that they resume")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        (folder := (flags.work or Path(temporary)).resolve()).mkdir(parents=True, exist_ok=True)
        remake(flags.names or NAMES, folder)
