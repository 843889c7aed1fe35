"""The report's page in a browser, against the records."""

from dataclasses import replace

import numpy as np
import pytest
from browser import CHROMIUM, DRIVER, chromium
from selenium.webdriver import ActionChains, Keys

from adaptive_newton_fem import (
    FixedStep,
    Prediction,
    Status,
    follow_branches,
    guesses,
    problems,
    sweep,
    write_report,
)

pytestmark = [
    pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="Chromium is not installed"),
    pytest.mark.xdist_group("page"),  # one worker, so that one browser starts
]
MARKUP = '</script><img src=x onerror="throw 1"><b>$1 &amp; <a href="x">'


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started
        started.complaints()


def value(text):
    return float(text.replace("−", "-"))


def numbers(root):
    return [value(text) for text in root.strip("()").split(",")]


def test_pointing_at_a_cube_shows_the_records(browser, tmp_path):
    system = problems.System(
        name=MARKUP,
        size=3,
        f=lambda x: [x[0] ** 3 - x[0] + x[1] / 9, x[1] ** 2 - 1, x[2] - x[0]],
        known={MARKUP: lambda x: x[0] > 0.5 and x[1] > 0},
    )
    axes = {MARKUP: [0.5, -2, 2, -0.5, 0.1], "y": [-1.5, 0, 0.01, 1.5], "z": [3, 1, 2]}
    cube, shape = guesses.Points(**axes), (5, 4, 3)
    rules = {"classical": FixedStep(1.0), MARKUP: Prediction(0.1)}
    sweeps = {
        name: sweep(system, cube, step=rule, max_iterations=9) for name, rule in rules.items()
    }
    write_report(sweeps, tmp_path)
    browser.open(tmp_path / "index.html")

    def check(result, place):
        guess = np.ravel_multi_index(place, shape)
        about_guess, *solution = browser.details(f"Guess {guess}").values()
        assert [value(about_guess[name]) for name in axes] == list(result.parameters[guess])
        assert int(about_guess["iterations"]) == result.iterations[guess]
        assert len(solution) == result.converged[guess]
        for shown in solution:
            root = result.solutions[result.solution[guess]].values
            assert numbers(shown["root"]) == pytest.approx(root, rel=1e-5)
            assert shown["picture"] == browser.find("figure.shown img")[0].get_attribute("src")
        return Status(result.status[guess]), about_guess["outcome"]

    x, y, _ = axes.values()
    outcomes = set()
    for panel, result in zip(("", "2"), sweeps.values(), strict=True):
        for i, j in [(0, 0), (2, 3), (1, 0)]:
            browser.mouse_at(x[i], y[j], panel).perform()
            outcomes.add(check(result, (i, j, 2)))
        browser.mouse_at(x[3], -0.3, panel).perform()
        outcomes.add(check(result, (3, 1, 2)))
    assert len(outcomes) == len({text for _, text in outcomes}) == 3
    assert (Status.ITERATION_LIMIT, "iteration cap reached") in outcomes

    # The next plane; then a click holds a guess until it is released.
    ActionChains(browser.driver).click(browser.find("input")[0]).send_keys(Keys.RIGHT).perform()
    assert browser.texts("output") == ["3"]
    browser.mouse_at(x[2], y[0]).click().perform()
    browser.wait(lambda: browser.find("#held:not([hidden])"))
    ActionChains(browser.driver).move_to_element(browser.find("figure")[1]).perform()
    check(sweeps["classical"], (2, 0, 0))
    browser.find("#held button")[0].click()
    browser.find("#gallery figure")[0].click()
    assert numbers(browser.details(MARKUP)[MARKUP]["root"])[1] == 1

    browser.driver.execute_script("scrollTo(0, 0)")
    browser.mouse_at(-1, -1).click_and_hold().move_by_offset(90, -90).release().perform()
    ranges = "const l = document.querySelector('.plot').layout; return l.xaxis2.range"
    browser.wait(lambda: browser.driver.execute_script(ranges)[0] == pytest.approx(-1, abs=0.05))

    assert browser.texts("h1") == [browser.driver.title] == [MARKUP]
    assert browser.texts(".xtitle") == [MARKUP]
    assert MARKUP in browser.texts("#tables td")
    assert not browser.find("img[src=x], a[href=x], svg a")


def test_pointing_at_a_random_guess(browser, tmp_path):
    result = sweep(replace(problems.bratu(10), known={}), guesses.RandomFields(12, 4.0, modes=2))
    report = write_report(result, tmp_path)
    assert "entropy" not in report.text
    browser.open(tmp_path / "index.html")
    assert len(result.solutions) == 2
    for count, solution in enumerate(sorted(result.solutions, key=lambda s: s.first_guess), 1):
        browser.mouse_at(solution.first_guess + 1, count).perform()
        shown = browser.details(f"Guess {solution.first_guess}")[solution.name]
        assert value(shown["integral"]) == pytest.approx(solution.integral, rel=1e-5)


def test_pointing_at_a_branch_shows_the_solution_there(browser, tmp_path):
    cusp = problems.System(size=1, parameters={"a": 0}, f=lambda x, a: [x[0] ** 3 - 3 * x[0] - a])
    diagram = follow_branches(cusp, "a", (-3, 3), samples=2)
    write_report(diagram, tmp_path)
    browser.open(tmp_path / "index.html")
    assert browser.texts("figcaption b") == ["fold on branch 0"] * 2
    (branch,) = diagram.branches
    for point in (np.abs(branch.integral).argmin(), diagram.points[1].index, 1):
        a, x = branch.parameter[point], branch.integral[point]
        browser.mouse_at(a, x).perform()
        name = "fold on branch 0" if branch.kind[point] else "branch 0"
        shown = browser.details(name)[name]
        assert [value(shown["a"]), *numbers(shown["root"])] == pytest.approx([a, x], rel=1e-5)
        assert branch.kind[point] or int(shown["growing modes"]) == (abs(x) < 1)
