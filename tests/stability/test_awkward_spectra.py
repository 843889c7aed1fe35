"""Spectra and paths in physical units, with crowded rates, zero diagonals and loads that cancel."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from large_problems import MUMPS
from solver_cases import adaptive
from ufl import dx

from adaptive_newton_fem import follow_path, spectrum

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def on_an_interval(length, cells, *degrees):
    """The unknown of a mixed space, and conditions that hold each part at both ends."""
    domain = mesh.create_interval(MPI.COMM_WORLD, cells, [0, length])
    parts = [basix.ufl.element("P", "interval", degree) for degree in degrees]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    ends = mesh.locate_entities_boundary(domain, 0, lambda x: x[0] < np.inf)
    spaces = [W.sub(index) for index in range(len(parts))]
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 0, ends), V) for V in spaces]
    return fem.Function(W), bcs


def test_rates_that_crowd_towards_a_limit():
    """A reactor with delayed neutrons, whose rates gather at the precursors' rate of decay."""
    w, bcs = on_an_interval(94.0, 100, 2, 2)
    (flux, stock), (g, h) = ufl.split(w), ufl.TestFunctions(w.function_space)
    loss, birth, decay, speed = -0.001191, 1.386e-4, 0.08, 2.2e5
    F = 1.1 * flux.dx(0) * g.dx(0) + (loss * flux - decay * stock) * g
    problem = adaptive((F + (decay * stock - birth * flux) * h) * dx, w, bcs, MUMPS)
    trial = ufl.TrialFunctions(w.function_space)
    found = spectrum(problem, mass=(trial[0] * g / speed + trial[1] * h) * dx)
    leaks = 1.1 * (np.pi * np.arange(1, 7) / 94) ** 2 + loss
    matrices = [[[-speed * leak, speed * decay], [birth, -decay]] for leak in leaks]
    assert found.rates == pytest.approx(np.linalg.eigvals(matrices).max(axis=1), rel=1e-5)
    assert found.unstable == 1


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_first_derivative_that_couples_two_diffusing_fields(unit):
    w, bcs = on_an_interval(1.0, 40, 2, 2)
    (a, b), (v, q) = ufl.split(w), ufl.TestFunctions(w.function_space)
    unit = fem.Constant(w.function_space.mesh, unit)
    F = a.dx(0) * v.dx(0) + b.dx(0) * q.dx(0) - b / unit * v - 1500 * unit * a.dx(0) * q
    found = spectrum(adaptive(F * dx, w, bcs, MUMPS), count=2)
    i, j = np.ogrid[1:121, 1:121]
    slope = np.where((i + j) % 2, 4 * i * j / np.where(i == j, 1, i * i - j * j), 0)
    decay = np.diag(-((np.pi * j[0]) ** 2))
    exact = scipy.linalg.eigvals(np.block([[decay, np.eye(120)], [1500 * slope, decay]]))
    assert found.rates.real == pytest.approx([exact.real.max()] * 2, rel=1e-4)
    assert found.unstable == (exact.real > 0).sum() > 0


def test_a_uniformly_damped_beam_whose_factors_need_much_pivoting():
    z, bcs = on_an_interval(0.4, 40, 2, 2, 2)
    (w, moment, speed), (a, b, c) = ufl.split(z), ufl.TestFunctions(z.function_space)
    F = (
        -speed * a
        + moment / 21.6 * b
        - w.dx(0) * b.dx(0)
        + moment.dx(0) * c.dx(0)
        + 120 * speed * c
    )
    trial = ufl.TrialFunctions(z.function_space)
    found = spectrum(adaptive(F * dx, z, bcs, MUMPS), mass=(trial[0] * a + 4 * trial[2] * c) * dx)
    assert (abs(found.rates.real + 15) <= found.errors).all()
    frequencies = np.sqrt(21.6 / 4 * (np.pi * np.arange(1, 4) / 0.4) ** 4 - 15**2)
    assert found.rates.imag[::2] == pytest.approx(frequencies, rel=1e-5)
    assert found.unstable == 0


def test_a_path_from_rest_whose_load_cancels_to_rounding_error():
    """A heated bar between walls does not move until it buckles."""
    z, bcs = on_an_interval(1.2, 15, 2, 2, 2)
    (u, w, moment), heat = ufl.split(z), fem.Constant(z.function_space.mesh, 0.0)
    strain = u.dx(0) + w.dx(0) ** 2 / 2 - 1.2e-5 * heat
    energy = 8.4e8 * strain**2 / 2 + moment.dx(0) * w.dx(0) - moment**2 / 2 / 1120
    problem = adaptive(ufl.derivative(energy * dx, z), z, bcs, MUMPS)
    points = list(follow_path(problem, heat, to=2.0, switch=True))
    (point,) = [point for point in points if point.kind]
    assert point.parameter == pytest.approx(1120 * (np.pi / 1.2) ** 2 / 8.4e8 / 1.2e-5, rel=1e-4)
    assert (points[-1].parameter, points[-1].unstable) == (2, 0)
