"""`scalars=`: unknown numbers with their integral conditions."""

import numpy as np
import pytest
import stated_cases as stated
import ufl
from dolfinx import fem
from ufl import dx

from adaptive_newton_fem import find_solutions, follow_branches, guesses, spectrum, sweep
from adaptive_newton_fem.problems import Problem


@pytest.mark.large
def test_cahn_and_hilliard_at_a_fixed_mean():
    problem = stated.cahn_hilliard()
    diagram = follow_branches(problem, "p", (-0.9, 0.9))
    stiffness = 0.04 * stated.linear_eigenvalue(np.pi * np.arange(1, 4), 1 / 40)
    onset = np.sqrt((1 - stiffness[0]) / 3)
    crossings = [point for point in diagram.points if point.kind == "branch"]
    assert [point.parameter for point in crossings] == pytest.approx([-onset, onset])
    assert crossings[1].scalars == pytest.approx({"mu": onset**3 - onset})
    assert not diagram.warnings

    # A change of the mean would grow too, but the condition forbids it.
    *separated, mixed = diagram.at(0.2)
    assert [solution.unstable for solution in (*separated, mixed)] == [0, 0, 1]
    assert spectrum(problem, mixed, count=3).rates == pytest.approx(1 - 3 * 0.2**2 - stiffness)
    for solution in separated:
        u = solution.function()
        assert fem.assemble_scalar(fem.form(u * dx)) == pytest.approx(0.2)
        assert fem.assemble_scalar(fem.form((u**3 - u) * dx)) == pytest.approx(
            solution.scalars["mu"]
        )


def test_a_multiplier_gives_no_zero_mode_beside_a_fold():
    """Its infinite eigenvalue is defective, so rounding error can bring it among the others."""
    diagram = follow_branches(stated.cahn_hilliard(), "p", (0.44, 0.46), samples=1, effort=0.01)
    assert [point.kind for point in diagram.points] == ["branch", "fold", "fold"]
    assert not diagram.warnings


def test_the_speed_of_a_bistable_front():
    diagram = follow_branches(stated.front(), "p", (0.2, 0.8))
    for p in (0.25, 0.5, 0.7):
        stable = diagram.at(p)[0]
        assert stable.unstable == 0
        assert stable.scalars["c"] == pytest.approx(np.sqrt(2) * (0.5 - p), abs=1e-5)


@pytest.mark.parametrize("engine", ["batched", "petsc"])
def test_guesses_need_not_mention_an_eigenvalue(engine):
    problem = Problem(
        mesh=stated.line(40),
        bcs=0.0,
        residual=lambda u, v, lam: (u.dx(0) * v.dx(0) - lam * u * v) * dx,
        scalars={"lam": lambda u: (u**2 - 1) * dx},
    )
    modes = guesses.Eigenmodes.at([[1, 0.1, 0], [0.1, 2, 0], [0, 0.1, 0.5]])
    solutions = sweep(problem, modes, engine=engine).solutions
    exact = stated.linear_eigenvalue(np.pi * np.arange(1, 4), 1 / 40)
    assert [solution.scalars["lam"] for solution in solutions] == pytest.approx(exact)
    assert [solution.morse_index for solution in solutions] == [0, 1, 2]


def test_two_scalars_on_facets():
    """The fluxes through two sides are unknown, and the means there are given."""

    def side(data, name):
        return ufl.ds(data.physical_groups[name].tag, subdomain_data=data.facet_tags)

    def residual(u, v, a, b, mesh_data):
        jumps = a * ufl.jump(ufl.grad(u), ufl.FacetNormal(u.function_space.mesh)) * ufl.avg(v)
        fluxes = a * v * side(mesh_data, "left") + b * v * side(mesh_data, "right")
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * dx - fluxes + jumps / 100 * ufl.dS

    scalars = {
        "a": lambda u, mesh_data: (u - 1) * side(mesh_data, "left"),
        "b": lambda u, mesh_data: (u - 4) * side(mesh_data, "right"),
    }
    problem = Problem(mesh=stated.MESHES / "unit_square.msh", residual=residual, scalars=scalars)
    (solution,) = sweep(problem, guesses.Eigenmodes([0.0])).solutions
    assert solution.scalars == pytest.approx({"a": -3, "b": 3})
    assert solution.values == pytest.approx(1 + 3 * solution.layout.points[:, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scalars": {"mu": lambda u, p: u * dx - p}}, "Put every term under the integral"),
        ({"scalars": {"mu": lambda u: u}}, "must return a UFL form"),
        ({"scalars": {"p": lambda u: u * dx}}, "names a scalar, and a parameter"),
        ({"scalars": ["mu"]}, "must be a dictionary"),
        ({"energy": None, "residual": lambda u, v: u * v * dx}, "does not use the scalar mu"),
    ],
)
def test_slips_are_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_solutions(stated.cahn_hilliard(**changes))
