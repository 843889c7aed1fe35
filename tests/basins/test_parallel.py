"""Sweeps on several ranks."""

import numpy as np
import pytest
from launch import run_code
from records import assert_same_records

from adaptive_newton_fem import load_sweep


@pytest.mark.large
@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_records_do_not_depend_on_the_ranks(engine, tmp_path):
    count = {"petsc": 9, "batched": 40}[engine]
    for ranks in (1, 2, 3):
        code = f"""
            import numpy as np
            from adaptive_newton_fem import *
            k = np.linspace(3, 20, {count})
            hills = guesses.Hills(k=k, j=[7, 20], heights=np.linspace(-8, 8, {count}))
            result = sweep(problems.cubic_square(8), hills, step=FixedStep(1.0), max_iterations=60,
                           engine="{engine}", out="{tmp_path}/{ranks}")
            assert len(set(MPI.COMM_WORLD.allgather(result.solution.tobytes()))) == 1
        """
        run_code(ranks, code)
    one, *others = (load_sweep(tmp_path / str(ranks)) for ranks in (1, 2, 3))
    assert len(one.solutions) > 20
    for other in others:
        assert_same_records(one, other)


@pytest.mark.large
@pytest.mark.alone
def test_two_teams_of_two_reach_the_same_solutions(tmp_path):
    for ranks, team in [(1, 1), (4, 2)]:
        code = f"""
            from dataclasses import replace
            from adaptive_newton_fem import *
            from dolfinx.mesh import create_rectangle
            problem = problems.cubic(lambda comm: create_rectangle(comm, [[0, 0], [2, 1]], [10, 5]))
            problem = replace(problem, degree=2)
            modes = guesses.Eigenmodes.at([(1, 0), (5, 0), (-5, 0), (0, 6)])
            sweep(problem, modes, ranks_per_solve={team}, out="{tmp_path}/{ranks}")
        """
        run_code(ranks, code)
    one, teams = load_sweep(tmp_path / "1"), load_sweep(tmp_path / "4")
    assert one.solutions.names == teams.solutions.names == ["u₀", "u₊", "u₋", "s1"]
    np.testing.assert_array_equal(one.solution, teams.solution)
    np.testing.assert_allclose(one.points, teams.points, atol=1e-14)
    for ours, theirs in zip(one.solutions, teams.solutions, strict=True):
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-7)
        assert ours.morse_index == theirs.morse_index
        assert ours.functionals == pytest.approx(theirs.functionals)
