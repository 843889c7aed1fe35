"""What `refine` does not take for the PDE's answer, and how it ends."""

from dataclasses import replace

from mpi4py import MPI

import manufactured as cases
import many_solutions
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import ROOT, run_code
from manufactured import Case, box, place
from scipy.optimize import brentq
from scipy.special import ellipk
from ufl import dx, grad, inner

from adaptive_newton_fem import find_solutions, follow_branches, problems, refine
from adaptive_newton_fem.problems import Problem

LUMPED = dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


@pytest.mark.large
@pytest.mark.parametrize("cells", [3, 4, 5])
def test_only_the_true_solutions_converge(cells):
    problem = Problem(
        mesh=box([cells]),
        residual=lambda u, v: u.dx(0) * v.dx(0) * dx - 36 * (u - u**3) * v * LUMPED,
        bcs=0.0,
    )
    results = [refine(problem, s, 1e-5) for s in find_solutions(problem).solutions]
    assert len(results) > 3
    m = brentq(lambda m: (1 + m) * (2 * ellipk(m)) ** 2 - 36, 0, 1 - 1e-9)
    exact = np.sqrt(2) / 3 * np.arctanh(np.sqrt(m))
    values = sorted(result.value for result in results if result.converged)
    assert values == pytest.approx([-exact, 0, exact], rel=2e-5)
    assert all("under refinement" in one.reason for one in results if not one.converged)
    (zero,) = [one for one in results if one.converged and one.value == 0]
    assert "index changes from 2 to 1" in zero.notes[0]


def test_solutions_beyond_the_true_fold_vanish():
    problem = cases.bratu(box([4]), 1).at(p=3.6)
    results = [refine(problem, solution) for solution in find_solutions(problem).solutions]
    assert len(results) == 2
    assert all(not r.converged and "vanishes" in r.reason and r.error == np.inf for r in results)


def test_solutions_just_short_of_the_fold_stay_apart():
    """They are 2·ln(cosh θ / cosh(θ(1 − 2x))), where λ = 8θ²/cosh²θ."""
    heat = {"heat": lambda u, p: p * ufl.exp(u) * dx}
    problem = replace(cases.bratu(box([4]), 1), functionals=heat).at(p=3.5138)
    solutions = sorted(find_solutions(problem).solutions, key=lambda s: s.integral)
    for solution, ends in zip(solutions, [(1, 1.1997), (1.1997, 2)], strict=True):
        theta = brentq(lambda t: 8 * t**2 / np.cosh(t) ** 2 - 3.5138, *ends)
        found = refine(problem, solution, 1e-5, "heat")
        assert found.converged
        assert abs(found.value - 8 * theta * np.tanh(theta)) <= 2 * found.error


def test_a_spike_that_narrows_with_the_cells():
    """By Pohozaev's identity, Δu + u⁷ = 0 has only the solution zero in a ball."""
    problem = Problem(
        mesh=box([8]),
        residual=lambda u, v: (u.dx(0) * v.dx(0) - u**7 * v) * place(u)[0] ** 2 * dx,
        bcs=lambda V: fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] == 1), V),
        functionals={"mass": lambda u: u * place(u)[0] ** 2 * dx},
    )
    spike = max(find_solutions(problem, effort=0.1).solutions, key=lambda s: s.integral)
    for measure in ("integral", "mass"):
        found = refine(problem, spike, 1e-3, measure)
        assert (found.converged, found.error) == (False, np.inf)


def test_a_change_of_index():
    """The first component is a parabola, and the second is zero. That is stable on this mesh."""

    def residual(u, v):
        return (inner(grad(u), grad(v)) - v[0] - 10 * (u[1] - u[1] ** 3) * v[1]) * dx

    problem = Problem(mesh=box([4]), shape=(2,), residual=residual, bcs=0.0)
    (solution,) = find_solutions(problem).solutions
    found = refine(problem, solution, 1e-4)
    assert not found.converged
    assert "Morse index changes from 0 to 1" in found.reason


def test_a_branch_point_that_only_the_mesh_has():
    """The load that breaks it vanishes at the first mesh's nodes."""

    def residual(u, v, p):
        load = ufl.sin(4 * np.pi * place(u)[0]) ** 2
        return u.dx(0) * v.dx(0) * dx - (p * (u - u**3) + ufl.max_value(load - 0.5, 0)) * v * LUMPED

    case = Case(replace(cases.allen_cahn(box([4]), 1), residual=residual), 0, 0, interval=(5, 12))
    found = refine(case.problem, case.subject(), 1e-3)
    assert not found.converged
    assert "breaks up" in found.reason


@pytest.mark.large
def test_three_solutions_of_the_sudden_expansion_persist():
    """The true ones are reached most often. The mesh has dozens more, with backflow at its end."""
    problem = many_solutions.sudden_expansion(cells=(12, 12))
    solutions = sorted(find_solutions(problem, effort=0.7).solutions, key=lambda s: -s.count)[:5]
    assert len(solutions) > 3
    results = [
        refine(problem, solution, 0.02, "lift", max_unknowns=25_000) for solution in solutions
    ]
    low, middle, high = sorted((r for r in results if r.converged), key=lambda r: r.value)
    assert abs(middle.value) <= middle.error < high.value / 10
    assert low.value == pytest.approx(-high.value, abs=high.error)
    assert all("under refinement" in r.reason for r in results if not r.converged)


FOLD = Case(cases.bratu(box([4, 4])), cases.BRATU_FOLDS[2], 1e-9, interval=(1, 8))


def test_a_limit_leaves_the_best_value():
    found = refine(FOLD.problem, FOLD.subject(), 1e-9, max_unknowns=2000)
    assert not found.converged
    assert "2,000 unknowns" in found.reason
    assert 1000 < found.unknowns <= 2000
    assert found.error / 10 <= abs(found.value - FOLD.exact) <= 2 * found.error


@pytest.mark.large
def test_so_does_a_lack_of_memory():
    code = """
        import resource, psutil, manufactured as cases
        from adaptive_newton_fem import refine
        case = cases.Case(cases.bratu(cases.box([4, 4])), 0, 0, interval=(1, 8))
        refine(case.problem, point := case.subject(), 1e-3)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2)
        found = refine(case.problem, point, 1e-11)
        assert not found.converged and "memory" in found.reason, found
        assert abs(found.value - cases.BRATU_FOLDS[2]) <= 2 * found.error < 1e-3, found
    """
    run_code(1, code)


def test_more_digits_than_there_are():
    case = Case(cases.bratu(box([4])), cases.BRATU_FOLDS[1], 0, interval=(1, 4))
    found = refine(case.problem, case.subject(), 1e-16)
    assert not found.converged
    assert "Rounding" in found.reason
    assert abs(found.value - case.exact) <= 2 * found.error < 1e-7


@pytest.mark.large
def test_an_infinite_value():
    """The boundary data jump, so the energy has no bound."""
    problem = Problem(
        mesh=box([2, 2]),
        energy=lambda u: inner(grad(u), grad(u)) * dx,
        bcs=lambda x: 1.0 * (x[0] > 0.5),
    )
    found = refine(problem, Case(problem, 0, 0).subject(), 0.02, "energy", max_unknowns=20_000)
    assert not found.converged


def with_source(values):
    def residual(u, v):
        source = fem.Function(fem.functionspace(u.function_space.mesh, ("DG", 0)))
        source.x.array[:] = values(source.x.array.size)
        return (inner(grad(u), grad(v)) - source * v) * dx

    return {"residual": residual}


def on_the_circle(V):
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.hypot(*x[:2]), 1))
    return fem.dirichletbc(0.0, dofs, V)


OUTSIDE = mesh.meshtags(box([3, 3])(MPI.COMM_SELF), 2, np.arange(5, dtype=np.int32), 1)


@pytest.mark.parametrize(
    "change",
    [
        with_source(lambda _: np.arange(18)),
        with_source(lambda _: np.ones(18)),
        with_source(lambda size: np.random.default_rng(0).random(size)),
        {"bcs": lambda V: fem.dirichletbc(0.0, np.array([4], np.int32), V)},
        {"mesh": ROOT / "meshes/disc.msh", "bcs": on_the_circle},
        {
            "residual": lambda u, v: (
                inner(grad(u), grad(v)) * dx(subdomain_data=OUTSIDE)
                - v * dx(1, subdomain_data=OUTSIDE)
            )
        },
    ],
)
def test_data_that_are_tied_to_one_mesh(change):
    given = {"mesh": box([3, 3]), "residual": lambda u, v: (inner(grad(u), grad(v)) - v) * dx}
    problem = Problem(**given | {"bcs": 0.0} | change)
    with pytest.raises(ValueError, match=r"tied to one mesh.*SpatialCoordinate"):
        refine(problem, Case(problem, 0, 0).subject())


def test_slips():
    problem = cases.bratu(box([4]))
    diagram, solution = follow_branches(problem, "p", (1, 4)), Case(problem, 0, 0).subject()
    other = replace(problem, residual=cases.allen_cahn(box([4])).residual)
    for arguments, message in [
        ((problem, diagram), r"diagram.points\[0\]"),
        ((problems.System(size=1, f=lambda x: x), solution), "no mesh"),
        ((problem, solution, 0), "tolerance"),
        ((problem, solution, 1e-3, "p"), "one of 'integral', not 'p'"),
        ((cases.bratu(box([5])), solution), "another mesh"),
        ((other, solution), "no solution of this problem"),
        ((other, diagram.points[0]), "no fold of this problem"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            refine(*arguments)
