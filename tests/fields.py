"""Fields given by a formula, which cost no solve and no compilation."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from adaptive_newton_fem.problems.layout import Layout
from adaptive_newton_fem.problems.numbering import dof_positions


def unit_mesh(cell, cells=2):
    kind = mesh.CellType[cell]
    if (dimension := mesh.cell_dim(kind)) == 1:
        return mesh.create_unit_interval(MPI.COMM_SELF, cells)
    create = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
    return create(MPI.COMM_SELF, *[cells] * dimension, kind)


def layout_of(space):
    return Layout.of(space, dof_positions(space))


def nodal_values(layout, formula):
    """`formula` maps x to a row for each component."""
    return np.atleast_2d(formula(layout.points.T))[layout.component, range(len(layout.points))]
