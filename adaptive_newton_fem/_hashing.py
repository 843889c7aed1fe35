"""Random-looking numbers that depend only on their index, in every version of NumPy."""

import numpy as np


def scattered(indices: np.ndarray, stream: int) -> np.ndarray:
    """One number in (−1, 1) for each index, by the SplitMix64 hash."""
    start = _mixed(np.array([stream], dtype=np.uint64))
    counters = start + (indices.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    return ((_mixed(counters) >> 12) + 0.5) * 2.0**-51 - 1


def _mixed(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)
