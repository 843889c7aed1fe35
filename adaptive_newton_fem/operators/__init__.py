"""A built problem as the `Operator` that the numerical core works on."""
