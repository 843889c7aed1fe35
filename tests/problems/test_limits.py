"""Absurd sizes are refused with the limit and the remedy, and sizes that fit are not."""

import resource
from contextlib import contextmanager
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from launch import run_code

from adaptive_newton_fem import cli, find_solutions, follow_branches, guesses, problems, sweep
from adaptive_newton_fem.numerics.sparse import Factors, Matrix
from adaptive_newton_fem.problems.limits import factor_entries
from adaptive_newton_fem.problems.spaces import build_space

SELF = MPI.COMM_SELF
CALLS = {
    "sweep": sweep,
    "search": find_solutions,
    "diagram": lambda problem, given: follow_branches(problem, "lam", (1, 2), guesses=given),
}
FEW = guesses.Family(lambda x, a: a, a=[0.0])
MANY = guesses.Points(x=range(10**6), y=range(10**6))


@contextmanager
def room_of(size):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def box(*cells):
    return mesh.create_unit_cube(SELF, *cells)


def askew(domain):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    domain.geometry.x[:] = domain.geometry.x @ turn
    return domain


def on(space):
    return replace(problems.bratu(), mesh=None, space=lambda comm: space)


@pytest.mark.parametrize("name", CALLS)
def test_too_many_guesses_are_refused(name):
    plane = problems.System(size=2, f=lambda x, lam: x - lam, parameters={"lam": 1})
    limit = "GB is available" if name == "sweep" else "the limit is 100,000,000"
    with pytest.raises((MemoryError, ValueError), match=f"{limit}.* Use fewer guesses"):
        CALLS[name](plane, MANY)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MANY + MANY,
        lambda: MANY.around(guesses.Points(x=0, y=0)),
        lambda: guesses.Points(x=range(10**12)),
        lambda: guesses.Points.at(np.broadcast_to(0.0, (10**12, 2))),
    ],
)
def test_a_family_too_large_to_list_is_refused(make):
    with pytest.raises(MemoryError, match=r"GB is available.* Use fewer guesses"):
        make()


@pytest.mark.parametrize("problem", [problems.bratu, problems.cubic_interval])
def test_a_built_in_interval_has_a_limit(problem):
    problem(10**5)
    with pytest.raises(ValueError, match=r"at most 100,000.* Use fewer cells"):
        problem(10**6)


@pytest.mark.parametrize("name", CALLS)
def test_factors_that_do_not_fit_are_refused(name):
    problem = on(fem.functionspace(box(16, 16, 16), ("Lagrange", 2, (3,))))
    message = r"factors for 107,811 unknowns .* under ulimit -v\. Use a coarser .*ranks_per_solve"
    with room_of(3 * 10**8), pytest.raises(MemoryError, match=message):
        CALLS[name](problem, FEW)


def test_a_column_with_as_many_unknowns_is_not():
    problem = on(fem.functionspace(box(2, 2, 720), ("Lagrange", 2, (3,))))
    with room_of(3 * 10**8):
        build_space(problem, SELF)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("cells", [10**3, 10**6])
def test_a_mesh_function_that_runs_out_of_memory_is_explained(name, cells):
    problem = replace(problems.bratu(), mesh=lambda comm: box(cells, cells, cells))
    with room_of(3 * 10**8), pytest.raises(MemoryError, match=r"mesh .* ulimit -v\. Use a coarser"):
        CALLS[name](problem, FEW)


@pytest.mark.parametrize(
    ("make", "element"),
    [
        (lambda: mesh.create_unit_square(SELF, 60, 60), ("Lagrange", 1)),
        (lambda: box(12, 12, 12), ("Lagrange", 1)),
        (lambda: askew(box(150, 4, 4)), ("Lagrange", 1)),
        (lambda: box(20, 2, 2), ("Lagrange", 2, (3,))),
    ],
)
def test_the_estimate_is_a_little_below_the_count_of_mumps(make, element):
    space = fem.functionspace(make(), element)
    form = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
    matrix, factors = petsc.assemble_matrix(fem.form(form)), Factors(symmetric=True)
    matrix.assemble()
    factors.set_up(Matrix(matrix))
    counted = factors._ksp.getPC().getFactorMatrix().getMumpsInfog(29)
    assert 0.3 * counted < factor_entries(space) < counted


def test_all_ranks_refuse_and_every_copy_on_the_node_counts():
    code = """
        import math, resource, psutil, pytest
        from dolfinx import fem, mesh
        from adaptive_newton_fem import find_solutions, guesses, problems, sweep
        from adaptive_newton_fem._memory import room_on_node
        from adaptive_newton_fem.problems.limits import factor_entries

        world, some = MPI.COMM_WORLD, guesses.Family(lambda x, a: a, a=[0, 1])

        def space(comm, components=1):
            cube = mesh.create_unit_cube(comm, 12, 12, 12)
            return fem.functionspace(cube, ("Lagrange", 1, (components,)))

        alone = factor_entries(space(MPI.COMM_SELF))
        assert 0.7 < factor_entries(space(world)) / alone < 1.3

        def with_components(count):  # and no form, so nothing that large is ever factorised
            made = lambda comm: space(comm, count)
            return problems.Problem(space=made, residual=lambda u, v: 1 / 0)

        # There is room for one copy, and not for two.
        problem = with_components(world.bcast(int(math.sqrt(0.8 * room_on_node()[0] / 8 / alone))))
        for call in (sweep, find_solutions):
            with pytest.raises(MemoryError, match="in 2 copies on this node"):
                call(problem, some)

        problem = with_components(30)
        if world.rank == 1:
            limit = psutil.Process().memory_info().vms + 2 * 10**8
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        for size in (1, 2):
            with pytest.raises(MemoryError, match="factors .* under ulimit -v"):
                sweep(problem, some, ranks_per_solve=size)
    """
    run_code(2, code, timeout=60)


@pytest.mark.parametrize(
    "command", [["sweep"], ["solutions"], ["branches", "--parameter=lam", "--range", "1", "2"]]
)
@pytest.mark.parametrize(
    ("problem", "limit"), [("bratu", "at most 100,000"), ("cubic-square", "GB is available")]
)
def test_the_command_refuses_a_million_cells(tmp_path, capsys, command, problem, limit):
    arguments = [command[0], problem, *command[1:], "--cells=1000000", f"--out={tmp_path}"]
    assert cli.main(arguments) == 1
    assert limit in capsys.readouterr().err


def test_branches_checks_its_ranks_per_solve(tmp_path, capsys):
    arguments = ["branches", "bratu", "--parameter=lam", "--range", "1", "2", f"--out={tmp_path}"]
    assert cli.main([*arguments, "--ranks-per-solve=0"]) == 1
    assert "--ranks-per-solve must be a whole number" in capsys.readouterr().err
