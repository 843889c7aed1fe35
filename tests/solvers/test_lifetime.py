"""Solvers come and go in long loops."""

import contextlib
import gc
import weakref

import pytest
from launch import run_code
from petsc4py import PETSc
from solver_cases import DIRECT, adaptive, reaction
from user_problems import ignition


@pytest.mark.xdist_group("solver")
@pytest.mark.parametrize(
    ("setup", "options"),
    [
        (ignition, {}),
        (ignition, {"snes_max_it": 30}),
        (reaction, {"snes_type": "newtontr"}),
        (reaction, {"snes_type": "newtontr", "snes_max_it": 1}),
        (reaction, {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}),
    ],
)
def test_no_ending_leaves_a_solver_to_the_cycle_collector(setup, options):
    """That runs at different times on different ranks, and destroying a solver is collective."""
    strict = {"snes_error_if_not_converged": True, "ksp_error_if_not_converged": True}
    gc.disable()
    try:
        problem = adaptive(*setup(), DIRECT | strict | options)
        with contextlib.suppress(PETSc.Error):
            problem.solve()
        references = [weakref.ref(part) for part in (problem, problem.solver)]
        del problem
        assert [reference() for reference in references] == [None, None]
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "ranks", [1, pytest.param(2, marks=[pytest.mark.alone, pytest.mark.large])]
)
@pytest.mark.large
def test_3000_solvers_neither_leak_nor_hang(ranks):
    code = """
        import gc, psutil
        from solver_cases import adaptive, reaction
        from dolfinx import fem
        import ufl

        F, u, bcs = reaction(cells=3)
        J = fem.form(ufl.derivative(F, u))
        F = fem.form(F)
        gc.disable()  # a solver must go without the cycle collector's help
        memory = []
        for index in range(3000):
            u.x.array[:] = 1
            options = {"ksp_rtol": 1e-10, "pc_type": "jacobi"}
            problem = adaptive(F, u, bcs, options, J=J, petsc_options_prefix="loop_")
            problem.solve()
            assert problem.result.converged
            if index % 1000 == 999:
                assert sum(type(o) is type(problem.solver) for o in gc.get_objects()) == 1
                gc.collect()
                memory.append(psutil.Process().memory_info().rss)
        print((memory[2] - memory[1]) / 1e6)
    """
    assert max(map(float, run_code(ranks, code).stdout.split())) < 5
