"""The core of searches, stability and continuation: sizes, solutions, factors and eigenvalues."""
