"""Time the sweeps of `make demo` beside those of another revision, and compare their tables.

    python benchmarks/demo.py REVISION [--rounds 2] [the demo's own flags]

The two run in turns on all cores, with their compiled code cached. A round takes some minutes.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
# Under this share of the guesses, one that wanders changes a mean.
_COMMON = 0.01


def run(tree: Path, out: Path, flags: list[str]) -> dict[str, float]:
    """The seconds of each sweep."""
    shutil.rmtree(out, ignore_errors=True)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    demo = [sys.executable, str(tree / "demos" / "pde_basins.py"), "--out", str(out), *flags]
    text = subprocess.check_output(
        [mpiexec, "-n", str(os.cpu_count()), *demo],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    return {name: float(time) for name, time in re.findall(r"(\S+): done in ([\d.]+) s", text)}


def differences(ours: Path, theirs: Path) -> str:
    outcomes, tables = [], []
    for records in map(pd.read_csv, (ours, theirs)):
        # Adding zero turns −0 into 0.
        solution = (records[["integral", "energy"]].round(4) + 0.0).map(str)
        outcomes.append(records.status + solution.integral + " " + solution.energy)
        groups = records.iterations.groupby(outcomes[-1])
        tables.append(pd.DataFrame({"share": groups.size() / len(records), "mean": groups.mean()}))
    shares = tables[0].share.sub(tables[1].share, fill_value=0).abs()
    means = (tables[0]["mean"] - tables[1]["mean"])[tables[0].share[lambda s: s > _COMMON].index]
    return (
        f"{(outcomes[0] == outcomes[1]).mean():.3%} of the guesses end alike; shares differ by "
        f"{100 * shares.max():.3f} points at most, and mean iterations by {means.abs().max():.3f}"
    )


def compare(revision: str, rounds: int, flags: list[str], folder: Path) -> None:
    trees = {"ours": ROOT, "theirs": folder / "tree"}
    archive = folder / "tree.tar"
    subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, revision], check=True)
    shutil.unpack_archive(archive, trees["theirs"], filter="data")
    for name, tree in trees.items():
        run(tree, folder / name, [*flags, "--resolution", "20"])
    seconds = dict.fromkeys(trees, 0.0)
    for turn in range(rounds):
        for name in sorted(trees, reverse=turn % 2 == 1):
            sweeps = run(trees[name], folder / name, flags)
            seconds[name] += sum(sweeps.values())
            print(f"{name}: {sum(sweeps.values()):.1f} s", flush=True)
    print(f"The sweeps take {seconds['ours'] / seconds['theirs']:.2f} of the time at {revision}.")
    for sweep in sweeps:
        print(f"{sweep}: {differences(*(folder / name / f'{sweep}.csv' for name in trees))}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("revision", help="a commit of this repository")
    parser.add_argument("--rounds", type=int, default=2)
    own, rest = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as temporary:
        compare(own.revision, own.rounds, rest, Path(temporary))
