"""The solver's tests again, on a distributed mesh."""

from pathlib import Path

import pytest
from launch import run


@pytest.mark.large
@pytest.mark.alone
@pytest.mark.xdist_group("solver")  # where the forms have been compiled
@pytest.mark.parametrize(
    "name", ["solver", "verdicts", "rescue", pytest.param("easy_solves", marks=pytest.mark.large)]
)
def test_on_two_ranks(name):
    path = Path(__file__).with_name(f"test_{name}.py")
    done = run(2, "-m", "pytest", "-xq", "-p", "no:cacheprovider", path)
    assert done.stdout.count(" passed in ") == 2
