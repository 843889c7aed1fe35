"""Reading Gmsh and XDMF mesh files.

One rank turns the file into arrays (`_msh`, `_xdmf`) and checks them (`_tidy`). Only then do the
ranks build a mesh together (`_distribute`), so a bad file never reaches collective code.
"""

from ._read import read_mesh

__all__ = ["read_mesh"]
