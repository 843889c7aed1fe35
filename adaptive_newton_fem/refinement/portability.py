"""Whether a problem means the same on other meshes. Every function is collective."""

from collections.abc import Iterator
from contextlib import contextmanager

import basix
import numpy as np
import scipy.sparse
from dolfinx import fem, mesh
from scipy.spatial import KDTree

from ..newton.verdict import TOLERANCE
from ..problems.numbering import dof_positions, gathered
from .discretisation import Discretisation
from .meshes import Subdivision
from .transfer import Nodes, interpolation

_TIED = (
    "The problem's data are tied to one mesh: {}. Compute them inside its functions, from "
    "ufl.SpatialCoordinate, the space or mesh_data. Find boundaries by their names, or by a test "
    "that holds all along the mesh's straight sides."
)


@contextmanager
def refusing_tied_data() -> Iterator[None]:
    """Around building a problem on a new mesh, which has worked on its own."""
    try:
        yield
    except (ValueError, TypeError, LookupError, RuntimeError) as error:
        seen = f"on another, it fails with {type(error).__name__} ({str(error).rstrip('.')})"
        raise ValueError(_TIED.format(seen)) from error


def require_own_tags(space: Discretisation) -> None:
    topology = space.problem.space.mesh.topology._cpp_object
    for integral in (one for form in space.forms() for one in form.integrals()):
        tags = integral.subdomain_data()
        if isinstance(tags, mesh.MeshTags) and tags.topology is not topology:
            raise ValueError(_TIED.format("a measure has the tags of another mesh"))


def carry_conditions_over(
    coarse: Discretisation, fine: Discretisation, upwards: scipy.sparse.csr_array
) -> None:
    """Nodes that were held must stay so, and held sides must gain held nodes.

    Where cells are smaller than np.isclose can tell, nodes beside those sides are let go.
    """
    is_free = ~fine.is_held
    is_old = np.diff(upwards.indptr) == 1
    was_held = abs(upwards) @ ~coarse.is_held == 0
    if (is_old & was_held & is_free).any():
        raise ValueError(_TIED.format("on another, bcs hold other places"))
    is_enriched = fine.mesh is coarse.mesh and coarse.mesh.dimension > 1
    if is_enriched and was_held[~is_old].any() and is_free[~is_old].all():
        raise ValueError(_TIED.format("bcs hold its nodes, but nothing between them"))
    points, kept = fine.problem.layout.points, np.flatnonzero(was_held & ~is_free)
    if kept.size and (new := np.flatnonzero(~was_held & ~is_free)).size:
        # Those are its default tolerances. The nearest node lies a little along the side.
        reach = 4 * (1e-8 + 1e-5 * abs(points[new]).max(axis=1))
        fine.let_go(new[KDTree(points[kept]).query(points[new])[0] <= reach])


def change_of_data(coarse: Discretisation, fine: Discretisation, step: Subdivision) -> float:
    """How much the forms' `Function`s differ between two meshes, as interpolated ones do.

    It is zero where the coarse mesh holds them exactly, and NaN for elements that have no nodes.
    """
    changes, comm = [0.0], coarse.problem.comm
    for one, other in zip(coarse.data(), fine.data(), strict=True):
        element, few, many = one.ufl_element(), one.x.array, other.x.array
        is_repeated = many.size > few.size > 0 and np.array_equal(few, many[: few.size])
        if comm.allreduce(int(is_repeated and np.unique(few).size > few.size / 2 > 1)):
            raise ValueError(_TIED.format("a Function's values go by the numbers of its nodes"))
        is_plain = not (element.is_mixed or element.is_quadrature or element.is_symmetric)
        if not is_plain or element.element_family != basix.ElementFamily.P:
            return np.nan
        (source, old), (target, new) = _whole(one), _whole(other)
        gaps, weights = (
            abs(interpolation(source, target, step) @ old - new),
            target.spread(fine.mesh.volumes),
        )
        if gaps.max() > TOLERANCE * abs(new).max():
            changes.append(weights @ gaps / (weights @ (abs(new) + gaps)))
    return max(changes)


def _whole(function: fem.Function) -> tuple[Nodes, np.ndarray]:
    space = function.function_space
    positions = dof_positions(space)
    owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
    values = gathered(space.mesh.comm, positions[:owned], function.x.array[:owned])
    return Nodes(space, positions), values
