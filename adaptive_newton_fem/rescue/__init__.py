"""Other ways to a solution, for when the Newton flow ends or crawls."""
