"""Telling solutions apart by a few numbers each, so that no field need be kept to compare with."""

from functools import lru_cache

import numpy as np

from .._hashing import scattered

_PROJECTIONS = 4
WIDTH = _PROJECTIONS + 1
# Converged fields are good to about 1e-8 of their size at worst.
_SAME = 1e-6


def fingerprints(fields: np.ndarray) -> np.ndarray:
    """For each field, some fixed random projections, and last its largest absolute value."""
    sizes = np.maximum(fields.max(axis=1), -fields.min(axis=1))
    return np.column_stack([fields @ _directions(fields.shape[1]), sizes])


@lru_cache(maxsize=2)
def _directions(size: int) -> np.ndarray:
    return scattered(np.arange(size * _PROJECTIONS), stream=5).reshape(size, -1) / np.sqrt(size)


def groups(prints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group fingerprints that agree, by cutting at the gaps in each projection in turn.

    Which ones fall together does not depend on their order. The time is O(n log n).

    Returns:
        The group of each, numbered by first appearance, and the first member of each group.
    """
    labels = np.zeros(len(prints), np.int64)
    for projection in prints.T[:_PROJECTIONS]:
        order = np.lexsort((projection, labels))
        sizes = prints[order, -1]
        gap = np.diff(projection[order]) > _SAME * np.maximum(sizes[1:], sizes[:-1])
        cut = gap | (np.diff(labels[order]) != 0)
        labels[order] = np.concatenate([[0], np.cumsum(cut)])[: len(order)]
    _, firsts = np.unique(labels, return_index=True)
    return np.argsort(np.argsort(firsts))[labels], np.sort(firsts)
