"""One colour scale for a part of all the solutions, so that they can be compared."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, Colormap, ListedColormap, Normalize

# A field this much smaller than the largest, or a variation this small, is rounding error.
NEGLIGIBLE = 1e-7
# If sizes differ by more than this factor, a linear scale would leave the small solutions blank.
_WIDE_RANGE = 4
# However small the smallest, this share of the scale stays linear.
_LINEAR = 0.003
# The weaker sign must reach this share of the stronger for the scale to be centred on zero.
_BOTH_SIGNS = 0.02
# Without its darkest end, so that black arrows show on all of it.
_ONE_SIGN = ListedColormap(colormaps["YlGnBu"](np.linspace(0.02, 0.58, 256)))
# Without its lightest end, so that lines in these colours show on white.
_FOR_LINES = ListedColormap(colormaps["viridis_r"](np.linspace(0.25, 1, 256)))


def colour_scale(fields: np.ndarray, for_lines: bool = False) -> ScalarMappable:
    """The scale for rows of values."""
    low, high = float(fields.min()), float(fields.max())
    sizes, largest = np.abs(fields).max(axis=1), max(-low, high)
    colours: Colormap = _ONE_SIGN if high >= -low else _ONE_SIGN.reversed()
    if min(-low, high) >= _BOTH_SIGNS * largest:
        low, high, colours = -(largest or 1), largest or 1, colormaps["RdBu_r"]
    elif high - low < NEGLIGIBLE * largest:
        low, high = min(low, 0), max(high, 0)
    colours = _FOR_LINES if for_lines else colours
    smallest = sizes[sizes > NEGLIGIBLE * largest].min(initial=largest)
    if largest > _WIDE_RANGE * smallest:
        return ScalarMappable(AsinhNorm(max(smallest / 2, _LINEAR * largest), low, high), colours)
    return ScalarMappable(Normalize(low, high), colours)


def varies(values: np.ndarray, largest: float) -> bool:
    """Whether a field has a shape beyond rounding, among fields of up to this size."""
    return bool(np.ptp(values) > NEGLIGIBLE * largest)
