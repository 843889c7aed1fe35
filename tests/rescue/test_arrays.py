"""The rescue on arrays."""

import numpy as np
import pytest
import scipy.sparse
from minpack_systems import RUNS, brown

from adaptive_newton_fem import Status, find_root


def test_minpacks_runs():
    roots = [(f, find_root(f, x0)) for _, f, x0 in RUNS]
    residuals = [np.linalg.norm(f(root.x)) for f, root in roots if root.converged]
    assert len(residuals) >= 52
    assert max(residuals) < 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_the_flow_comes_first(seed):
    random = np.random.default_rng(seed)
    for guess in random.uniform(-5, 5, (10, 2)) @ [1, 1j]:
        alone, default = (
            find_root(lambda z: z**3 - 2 * z - 4, guess, rescue=rescue) for rescue in (False, None)
        )
        assert (default.x, default.rescued_by) == (alone.x, None)


@pytest.mark.parametrize("limit", [1, 2, 7, 20, 60, 150, 500])
def test_the_limit_bounds_the_whole(limit):
    jacobians = []

    def jac(x):
        jacobians.append(x)
        return 2 * x

    found = find_root(lambda x: x**2 + 1, 3.0, jac=jac, max_iterations=limit)
    assert not found.converged
    assert found.iterations <= limit
    if limit == 500:
        alone = find_root(lambda x: x**2 + 1, 3.0, jac=jac, rescue=False)
        assert (found.status, found.x) == (Status.SINGULAR_JACOBIAN, alone.x)
        assert "Tried in vain" in str(found)


def test_a_sparse_jacobian_that_is_singular_at_the_guess():
    def jac(x):
        rows = np.eye(30) + 1
        rows[-1] = [np.delete(x, i).prod() for i in range(30)]
        return scipy.sparse.csr_array(rows)

    found = find_root(brown, np.r_[0, 0, np.full(28, 0.5)], jac=jac)
    assert found.rescued_by == "least squares"
    assert np.abs(brown(found.x)).max() < 1e-8


@pytest.mark.parametrize("factor", [1, -1, 1e-20, -1e20])
@pytest.mark.parametrize("root", [2, -2e-5])
def test_a_guess_with_no_jacobian_in_any_sign_and_unit(factor, root):
    found = find_root(lambda x: factor * (x**3 - root**3), 0.0, jac=lambda x: 3 * factor * x**2)
    assert found.x == pytest.approx(root)


def test_a_bad_flag_is_named():
    with pytest.raises(TypeError, match="rescue must be"):
        find_root(np.sin, 1.0, rescue="yes")


def test_newtons_classic_cycle_has_its_root_behind_the_guess():
    found = find_root(lambda x: x**3 - 2 * x + 2, 0.0)
    assert found.x == pytest.approx(min(np.roots([1, 0, -2, 2]).real))
