"""What a diagram is drawn by, and its critical modes."""

import numpy as np
import pytest
import pyvista
import stated_cases as stated

from adaptive_newton_fem import (
    find_solutions,
    follow_branches,
    plot_branches,
    problems,
    write_report,
)


@pytest.fixture(scope="module")
def pitchforks():
    """The second pair of branches has the integral zero."""
    problem = stated.allen_cahn(stated.line(40, 0, np.pi), [], bcs=0.0)
    return follow_branches(problem, "p", (0, 6), samples=1, effort=0.05)


def test_no_branch_hides_on_the_zero_line(pitchforks):
    (axes,) = plot_branches(pitchforks).axes
    assert sorted(text.get_text() for text in axes.texts) == ["0", "1", "2"]
    ends = [line.get_ydata()[np.isclose(line.get_xdata(), 6)] for line in axes.lines]
    heights = np.unique(np.concatenate(ends).round(6))
    assert len(heights) == len(pitchforks.at(6)) == 5
    assert np.diff(heights).min() > 0.05 * np.ptp(heights)


def test_a_pitchfork_is_drawn_on_its_parabola():
    system = problems.System(size=1, f=lambda x, p: x**3 - p * x, parameters={"p": 1.0})
    (axes,) = plot_branches(follow_branches(system, "p", (-1, 1))).axes
    p, x = np.vstack([line.get_xydata() for line in axes.lines]).T
    assert abs(x).max() == pytest.approx(1)
    assert np.minimum(abs(x), abs(x**2 - p)).max() < 1e-3


def test_the_critical_modes_are_written(pitchforks, tmp_path):
    write_report(pitchforks, tmp_path)
    assert "its critical mode" in (tmp_path / "index.html").read_text("utf-8")
    assert len(pitchforks.points) == 2
    for index in range(2):
        grid = pyvista.read(tmp_path / f"mode_{index}.vtu")
        mode, sine = grid["u"], np.sin((index + 1) * grid.points[:, 0])
        assert abs(mode @ sine) == pytest.approx(np.linalg.norm(mode) * np.linalg.norm(sine))


def test_bratus_index_sum_reads_as_complete():
    assert "is 0, as for a complete list" in str(find_solutions(problems.bratu(), effort=0.1))
