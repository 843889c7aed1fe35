"""The step rules, as plain mathematics on norms."""
