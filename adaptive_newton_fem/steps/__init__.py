"""Step-size rules and the stopping test, as plain mathematics on norms."""
