"""The compiled lanes: one guess in each lane of a vector register, on one shared sparsity."""
