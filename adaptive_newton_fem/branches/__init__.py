"""How solutions change with a parameter: one path, or the whole bifurcation diagram."""
