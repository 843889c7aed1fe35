"""The sweep: sharing out guesses, the catalogue of solutions, the result and its store."""
