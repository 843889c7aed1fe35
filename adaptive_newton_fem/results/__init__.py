"""What every result shares: the catalogue of solutions, and the folder that stores it."""
