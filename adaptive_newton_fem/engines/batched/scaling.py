"""Powers of two for the components of a matrix's rows and columns, which take out their units."""

import numpy as np
import scipy.sparse

# Each round halves the exponents that are left.
_ROUNDS = 12


@np.errstate(all="ignore")
def equilibrating_scales(
    matrix: scipy.sparse.csr_array, component: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each row and each column. It is Ruiz's method on the blocks; see RAL-TR-2001-034."""
    entries, count = matrix.tocoo(), component.max() + 1
    blocks, (rows, columns) = np.zeros((count, count)), np.ones((2, count))
    sizes = np.nan_to_num(abs(entries.data), posinf=0)
    np.maximum.at(blocks, (component[entries.row], component[entries.col]), sizes)
    for _ in range(_ROUNDS * (count > 1)):
        scaled = rows[:, None] * blocks * columns
        for scales, largest in (rows, scaled.max(axis=1)), (columns, scaled.max(axis=0)):
            scales /= np.sqrt(np.where(largest > 0, largest, 1))
    rows, columns = 2.0 ** np.log2([rows, rows if symmetric else columns]).round()
    return rows[component], columns[component]
