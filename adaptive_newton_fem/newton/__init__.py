"""The one Newton iteration and its verdict, as plain mathematics on norms."""
