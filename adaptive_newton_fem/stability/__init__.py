"""The eigenvalues of a solution: its index, its growing modes and its softest ones."""
