"""Finding the solutions of a problem without being given guesses."""
