"""A folder never gives one problem's results for another's."""

from dataclasses import replace

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dx

from adaptive_newton_fem import find_solutions, follow_branches, guesses, sweep
from adaptive_newton_fem.problems import Problem, System

pytestmark = pytest.mark.xdist_group("identity")  # one worker, so that the forms compile once


def problem(source=1.0, tiny=1e-30, sign=1, density=1.0, tag=0):
    """All data stand beside a stiffness of 10¹⁵."""

    def field(u, value):
        function = fem.Function(u.function_space)
        function.interpolate(lambda x: value * (1 + x[0]))
        return function

    def residual(u, v):
        domain = u.function_space.mesh
        tags = mesh.meshtags(domain, 1, np.array([tag], np.int32), 1)
        data = field(u, source) * v + fem.Constant(domain, np.array([1.0, tiny]))[1] * v
        return (1e15 * u.dx(0) * v.dx(0) - data) * dx - v * dx(1, subdomain_data=tags)

    return Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 6),
        residual=residual,
        bcs=0.0,
        mass=lambda u, v: field(u, density) * u * v * dx,
        functionals={"mean": lambda u: sign * u * dx},
    )


@pytest.mark.parametrize(
    "change",
    [{"source": 2.0}, {"tiny": 2e-30}, {"sign": -1}, {"density": 3.0}, {"tag": 2}],
    ids=str,
)
def test_a_form_is_known_by_all_its_data(change, tmp_path):
    hat = guesses.Hats.at([(0.5, 0.0)])
    for _ in range(2):
        assert sweep(problem(), hat, out=tmp_path).converged.all()
    with pytest.raises(ValueError, match=r"differs in: .*Choose another folder"):
        sweep(problem(**change), hat, out=tmp_path)


def logarithms(constant):
    return System(size=8, f=lambda x: [np.log(x).sum(axis=0) - np.log(constant), *(x[1:] - x[0])])


@pytest.mark.parametrize(
    "pair",
    [
        (logarithms(2.0), logarithms(256.0)),
        [System(size=1, f=lambda x, c=c: (x - 1) ** 2 - c) for c in (1e-13, 4e-13)],
        [System(size=1, f=lambda x, c=c: 1e14 * (x - 1) ** 3 + c * x) for c in (1.0, 2.0)],
    ],
    ids=["NaN", "tiny constant", "small term"],
)
def test_a_system_is_known_by_each_value(pair, tmp_path):
    for _ in range(2):
        assert find_solutions(pair[0], effort=0.05, out=tmp_path).solutions
    with pytest.raises(ValueError, match="differs in"):
        find_solutions(pair[1], effort=0.05, out=tmp_path)


def test_where_nothing_shows_identity_a_folder_is_not_used_again(tmp_path):
    narrow = System(size=1, f=lambda x: np.sqrt(1e-2 - (x - 300) ** 2) - 0.05)
    start = guesses.Points.at([[300.08]])
    assert sweep(narrow, start, out=tmp_path).converged.all()
    with pytest.raises(ValueError, match="nothing shows that it is this one"):
        sweep(narrow, start, out=tmp_path)


def test_a_diagram_knows_its_system_over_the_whole_interval(tmp_path):
    plain = System(size=1, f=lambda x, p: x - p, parameters={"p": 0.0})
    follow_branches(plain, "p", (0, 1), tmp_path)
    with pytest.raises(ValueError, match="differs in"):
        follow_branches(
            replace(plain, f=lambda x, p: x - np.minimum(p, 0.8)), "p", (0, 1), tmp_path
        )


def test_data_that_are_interpolated_from_the_parameter_are_refused():
    def residual(u, v, p):
        source = fem.Function(V := u.function_space)
        source.interpolate(fem.Expression(p, V.element.interpolation_points))
        return (u.dx(0) * v.dx(0) - (p * ufl.exp(u) + source) * v) * dx

    given = replace(problem(), residual=residual, parameters={"p": 1.0})
    with pytest.raises(ValueError, match="Write the expression in p into the form"):
        follow_branches(given, "p", (0.5, 4))
