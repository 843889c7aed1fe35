"""The command, the demos and the documented examples, run as users run them."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from launch import BIN, ROOT, run, run_code

from adaptive_newton_fem import load_sweep

COMMAND = BIN / "adaptive-newton"
DEMO = ROOT / "demos/pde_basins.py"


@pytest.mark.large
def test_the_main_job_and_its_report(tmp_path):
    flags = ["--cells=16", "--resolution=12", "--solution-files=3", "--out", tmp_path]
    done = run(2, DEMO, *flags)
    assert re.search(r"u₊ +2\.0283", done.stdout)
    assert done.stdout.count("Files in") == 1
    assert load_sweep(tmp_path / "cube-adaptive").settings["step"] == "Prediction(tau=0.1)"
    made = ["basins-level.png", "cube-classical.vti", "cube-adaptive.csv", "solutions/000_u0.vtu"]
    for name in made:
        (tmp_path / name).unlink()
    # The demo spells out what the command has built in, so the command finds its sweeps finished.
    again = run(2, COMMAND, "sweep", "cubic-square", *flags)
    assert again.stderr.count("holds this sweep already") == 6
    assert again.stdout == done.stdout
    assert "Replacing" in again.stderr
    assert all((tmp_path / name).exists() for name in made)


def test_the_interval_demo(tmp_path):
    done = run(1, ROOT / "demos/ode_basins.py", "--resolution=30", "--fidelity", "--out", tmp_path)
    assert done.stdout.count("fidelity to the Newton flow") == 4
    assert re.search(r"u₊ +2\.2216 ", done.stdout)
    assert re.search(r"u₂ +1\.394", done.stdout)


@pytest.mark.large
def test_the_main_job_on_a_mesh_file(tmp_path):
    flags = ["--resolution=4", "--rules", "adaptive", "--amplitude=6", "--solution-files=2"]
    run(2, DEMO, "--mesh", ROOT / "meshes/l_shape.msh", *flags, "--out", tmp_path)
    assert {"u₀", "u₊", "u₋"} <= set(load_sweep(tmp_path / "cube-adaptive").solutions.names)


@pytest.mark.large
def test_the_drop_in_demo(tmp_path):
    lines = run(2, ROOT / "demos/drop_in.py", "--out", tmp_path / "new").stdout.splitlines()
    assert lines[0].startswith("plain Newton: failed")
    assert lines[2].startswith("AdaptiveNonlinearProblem: converged")
    assert (tmp_path / "new/convergence.png").exists()


@pytest.mark.large
def test_the_column_demo(tmp_path):
    printed = run(2, ROOT / "demos/buckling_column.py", "--out", tmp_path / "new").stdout
    (load,) = re.findall(r"buckles at (\S+) times Euler's load", printed)
    assert float(load) == pytest.approx(1.002823, abs=2e-6)
    assert "straight at 1.5: unstable, sway 0.0000" in printed
    assert "bent at 1.5: stable, sway 0.788" in printed
    assert all((tmp_path / "new" / name).exists() for name in ("diagram.png", "mode.pvd"))


@pytest.mark.large
def test_an_example_of_the_paper_runs_alone(tmp_path):
    done = run(2, ROOT / "demos/reproduce_paper.py", "exp-sin", "--out", tmp_path)
    assert "| 97 / 97." in done.stdout
    assert {path.name for path in tmp_path.glob("*/*.png")} == {"basins.png", "fields.png"}


@pytest.mark.large
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("solver", "problems", "sweeps", "reports")),
        *(pytest.param(f"docs/{n}.md", marks=pytest.mark.large) for n in ("tutorial", "refine")),
    ],
)
def test_documented_examples_run(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    (tmp_path / "example.py").write_text("\n".join(blocks), "utf-8")
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    assert "Traceback" not in run(1, "example.py", cwd=tmp_path).stderr


@pytest.mark.large
def test_a_terminal_without_greek(tmp_path):
    flags = ["--resolution=3", "--out", tmp_path]
    done = run(1, COMMAND, "sweep", "bratu", *flags, env={"PYTHONIOENCODING": "ascii"})
    assert "mean iterations" in done.stdout


def test_help_is_printed_once():
    assert run(2, DEMO, "--help").stdout.count("usage:") == 1


@pytest.mark.large
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--tau=0"], "tau must be"),
        (["--tau=nan"], "tau must be"),
        (["--tau=x"], "invalid float"),
        (["--set", "lam=2"], "lam"),
        (["--norm=H7"], "Unknown norm"),
        (["--resolution=0"], "--resolution must be"),
        (["--resolution=100000"], "GB of memory"),
        (["--mesh=none.msh"], "none.msh"),
        (["--out=/dev/null/out"], "Cannot write to the folder"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(tmp_path, flags, message):
    done = run(2, DEMO, *flags, check=False, cwd=tmp_path, timeout=60)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode != 0
    assert line.startswith("error: ")
    assert message in line
    assert not list(tmp_path.iterdir())


def test_an_error_in_the_users_file_is_located(tmp_path):
    (tmp_path / "mine.py").write_text("import ufl\nproblem = ufl.nothing\n")
    done = run(2, COMMAND, "sweep", "mine.py:problem", "--out=o", check=False, cwd=tmp_path)
    assert done.stderr.startswith("error: mine.py, line 2: AttributeError")


ON_WORLD = "mesh=lambda comm: create_unit_interval(MPI.COMM_WORLD, 9)"
DEFAULT_GUESSES, OWN_GUESSES = ["mine.py:problem", "--resolution=2"], ["mine.py:with_guesses"]


@pytest.mark.large
@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (ON_WORLD, DEFAULT_GUESSES, "not on COMM_WORLD"),
        (ON_WORLD, OWN_GUESSES, "not on COMM_WORLD"),
        (
            "residual=lambda u, v: (u * v + u**3) * ufl.dx",
            DEFAULT_GUESSES,
            "Every term of the residual",
        ),
        (
            "known={'up': lambda values: values > 0}",
            DEFAULT_GUESSES,
            "known['up'] must return one truth value",
        ),
    ],
)
def test_a_slip_in_the_users_problem_gets_one_line(tmp_path, change, flags, message):
    (tmp_path / "mine.py").write_text(
        "import dataclasses, ufl\n"
        "from mpi4py import MPI\n"
        "from dolfinx.mesh import create_unit_interval\n"
        "from adaptive_newton_fem import guesses, problems\n"
        f"problem = dataclasses.replace(problems.bratu(9), {change})\n"
        "with_guesses = problem, guesses.Hats(3, 1)\n"
    )
    done = run(2, COMMAND, "sweep", *flags, "--out=o", check=False, cwd=tmp_path, timeout=120)
    assert done.returncode != 0
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="there is no second MPI")
def test_the_launcher_of_another_mpi_is_explained(tmp_path):
    launcher = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    command = [*launcher, sys.executable, DEMO]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=60)
    assert done.returncode != 0
    assert "different MPI" in done.stderr
    assert not list(tmp_path.iterdir())


def test_copies_that_are_each_alone_are_noticed(tmp_path):
    done = run(1, DEMO, check=False, cwd=tmp_path, env={"SLURM_STEP_NUM_TASKS": "4"})
    assert "started 4 copies" in done.stderr
    assert done.returncode != 0


def test_without_dolfinx_the_error_gives_the_install_command():
    done = run(1, "-S", "-c", "import adaptive_newton_fem", check=False, cwd=ROOT)
    assert 'pip install ".[bundled]"' in done.stderr


@pytest.mark.large
def test_a_wheel_sweeps_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "adaptive_newton_fem", source / "adaptive_newton_fem")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run(1, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    for name in ("py.typed", "output/web/page.html", "output/web/page.css", "output/web/maps.js"):
        assert (tmp_path / "site/adaptive_newton_fem" / name).exists()
    code = """
        import adaptive_newton_fem as package
        from adaptive_newton_fem import *
        assert sweep(problems.bratu(), guesses.Hats(5, 1), engine="batched").converged.all()
        print(package.__file__)
    """
    assert run_code(2, code, cwd=tmp_path / "site").stdout.startswith(str(tmp_path / "site"))
