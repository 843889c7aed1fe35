"""Comparing sweeps."""

import numpy as np

COLUMNS = ("status", "iterations", "mean_step", "integral", "solution")


def assert_same_records(one, other):
    for column in COLUMNS:
        np.testing.assert_array_equal(getattr(one, column), getattr(other, column), err_msg=column)
    assert one.solutions.names == other.solutions.names
    for ours, theirs in zip(one.solutions, other.solutions, strict=True):
        assert (ours.count, ours.first_guess) == (theirs.count, theirs.first_guess)
        assert (ours.kept, ours.morse_index) == (theirs.kept, theirs.morse_index)
        if ours.kept:
            np.testing.assert_array_equal(ours.values, theirs.values)
