"""Parameters, boundary values, and slips in the description of a problem."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import scipy.optimize
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

from adaptive_newton_fem import guesses, problems, sweep
from adaptive_newton_fem.problems.discrete import DiscreteProblem
from adaptive_newton_fem.problems.spaces import build_space

BRATU, HAT = problems.bratu(10), guesses.Hats.at([(0.5, 0.1)])


def built(problem):
    return DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF))


def test_a_new_value_reaches_the_solution_and_compiles_nothing():
    problem = problems.bratu(100)
    for lam in (1.0, 3.0):
        theta = scipy.optimize.brentq(lambda t, a=lam: t - np.sqrt(2 * a) * np.cosh(t / 4), 0, 4.7)
        result = sweep(problem.at(lam=lam), HAT)
        assert result.solutions[0].largest == pytest.approx(2 * np.log(np.cosh(theta / 4)), 1e-3)
        assert result.settings["values"] == {"lam": lam}
    assert problem.parameters == {"lam": math.e}
    assert built(problem).F.signature() == built(problem.at(lam=2)).F.signature()


def test_a_stored_sweep_is_not_taken_for_one_at_another_value(tmp_path):
    sweep(BRATU.at(lam=1), HAT, out=tmp_path)
    with pytest.raises(ValueError, match=r"lam \(1.0 there, 2.0 now\)"):
        sweep(BRATU.at(lam=2), HAT, out=tmp_path)
    with pytest.raises(ValueError, match="differs in: mass"):
        sweep(replace(BRATU.at(lam=1), mass=lambda u, v: u * v * dx), HAT, out=tmp_path)


def left_end(V):
    return fem.locate_dofs_geometrical(V, lambda x: x[0] == 0)


@pytest.mark.parametrize(
    "bcs",
    [
        lambda x, wall: wall * (1 - x[0]),
        lambda V, wall: fem.dirichletbc(wall, left_end(V), V),
        lambda V, wall: [fem.dirichletbc(float(wall), left_end(V), V)],
    ],
)
def test_a_value_changes_in_place_in_conditions_that_a_solver_holds(bcs):
    discrete = built(replace(BRATU, bcs=bcs, parameters={"lam": 1, "wall": 1}))
    (held,), values = discrete.bcs, np.zeros(discrete.size)
    discrete.set_parameter("wall", 3)
    held.set(values)
    assert values.sum() == np.nansum(discrete.prescribed) == 3


def test_a_parameter_that_was_read_as_a_number_cannot_vary():
    discrete = built(
        replace(BRATU, residual=lambda u, v, lam: BRATU.residual(u, v, math.sqrt(lam)))
    )
    with pytest.raises(ValueError, match="plain number"):
        discrete.set_parameter("lam", 1)


def laplace(**description):
    return problems.Problem(residual=lambda u, v: inner(grad(u), grad(v)) * dx, **description)


def test_boundary_values_of_a_vector_as_a_function_of_x():
    def space(comm):
        return fem.functionspace(mesh.create_unit_square(comm, 3, 3), ("Lagrange", 1, (2,)))

    result = sweep(laplace(space=space, bcs=lambda x: [x[0] - x[1], 2]), guesses.Eigenmodes([0]))
    solution, (x, y, _) = result.solutions[0], result.points.T
    expected = np.where(solution.layout.component == 0, x - y, 2)
    np.testing.assert_allclose(solution.values, expected, atol=1e-12)
    assert result.settings["shifts_freely"] == [True, True]


def test_prisms():
    def ends(V):
        return fem.dirichletbc(2.0, fem.locate_dofs_geometrical(V, lambda x: x[2] < 0.1), V)

    problem = laplace(mesh=lambda comm: mesh.create_unit_cube(comm, 2, 2, 2, mesh.CellType.prism))
    zero = guesses.Family(lambda x, a: a * x[0], a=0)
    (solution,) = sweep(replace(problem, bcs=ends), zero).solutions
    np.testing.assert_allclose(solution.function().x.array, 2)
    with pytest.raises(ValueError, match="locate_dofs_geometrical"):
        built(replace(problem, bcs=0.0))


OTHER = mesh.create_unit_interval(MPI.COMM_SELF, 3)
ELSEWHERE = fem.Function(fem.functionspace(OTHER, ("Lagrange", 1)))


def x_of(u):
    return ufl.SpatialCoordinate(u.function_space.mesh)[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"residual": lambda u, v: math.exp(u) * v * dx}, "`math`.*ufl.exp"),
        ({"residual": lambda u, v: math.sin(u.dx(0) + 1) * v * dx}, "`math`"),
        ({"residual": lambda u, v: math.sin(x_of(u)) * u * v * dx}, "`math`"),
        ({"functionals": {"f": lambda u: math.exp(u) * dx}}, "functional 'f'.*`math`"),
        ({"residual": lambda u, v: np.exp(u) * v * dx}, "NumPy.*ufl.exp"),
        ({"residual": lambda u, v: np.maximum(u, 0) * v * dx}, "ufl.max_value"),
        ({"residual": lambda u, v: max(u, 0) * v * dx}, "ufl.max_value"),
        ({"residual": lambda u, v: u[0] * v * dx}, "indexes a scalar.*shape="),
        ({"residual": lambda u: u * dx}, r"must take \(u, v\), but takes \(u\)"),
        ({"residual": lambda u, v, mu: mu * u * v * dx}, "parameters="),
        ({"residual": lambda u, v: fem.Constant(OTHER, 1.0) * u * v * dx}, "another mesh"),
        ({"residual": lambda u, v: ELSEWHERE * u * v * dx}, "another mesh"),
        ({"residual": lambda u, v: u * v * dx(OTHER)}, "another mesh"),
        ({"mesh": lambda comm: mesh.create_unit_interval(comm, 3, dtype=np.float32)}, "float64"),
        ({"mesh": lambda: OTHER}, r"must take \(comm\)"),
        ({"mesh": lambda comm, lam: OTHER}, "cannot depend on a parameter"),
        ({"bcs": lambda V: None}, "fem.dirichletbc"),
        ({"bcs": lambda x: [x[0], x[0]]}, "1 component"),
        ({"bcs": lambda x: math.sin(x[0])}, "NumPy's"),
        ({"bcs": lambda x: np.log(x[0])}, "finite"),
        ({"mass": lambda u, v: u * v}, "mass must return"),
        ({"parameters": {"lambda": 1}}, "such as lam"),
        ({"parameters": {"lam": np.nan}}, "finite real"),
        ({"parts": ["a", "b"]}, "Name each part"),
    ],
)
def test_a_slip_gets_one_line(change, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        built(replace(BRATU, **change))
    assert "\n" not in str(caught.value)


def test_an_unknown_parameter():
    with pytest.raises(ValueError, match=r"no parameter 'mu'\. It has lam"):
        BRATU.at(mu=1)


@pytest.mark.parametrize("offset", [0.0, 1e3, -1e4, 1e7])
def test_an_offset_in_u_hides_no_lack_of_symmetry(offset):
    """exp(u − offset) is linear in x."""

    def exact(x, offset):
        return offset + np.log(1 + 5 * x[0])

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, 12, 12),
        residual=lambda u, v, offset: ufl.exp(u - offset) * inner(grad(u), grad(v)) * dx,
        parameters={"offset": offset},
        bcs=exact,
    )
    waves = guesses.Family(
        lambda x, a: exact(x, offset) + a * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]),
        a=np.linspace(-0.3, 0.3, 20),
    )
    result = sweep(problem, waves)
    assert result.integral - offset == pytest.approx(1.2 * np.log(6) - 1, abs=1e-2)
    assert result.solutions[0].morse_index is None


def test_the_integral_on_a_tiny_domain_is_not_shown_as_zero():
    problem = problems.Problem(
        mesh=lambda comm: mesh.create_rectangle(comm, [[0, 0], [1e-9, 2e-9]], [2, 2]),
        residual=lambda u, v: (u**3 - 27) * v * dx,
    )
    assert "6e−18" in str(sweep(problem, guesses.Family(lambda x, a: a + 0 * x[0], a=[2.0])))
