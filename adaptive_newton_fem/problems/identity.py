"""Marks by which a stored run knows its problem.

Sampled residuals alone miss a small term beside a large one. So a form is known by its signature
and by all its data, and a Python function by each value at many points.
"""

import hashlib
import platform

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from .._hashing import scattered
from ..newton.verdict import ROUNDING
from .numbering import dof_positions, gathered

# Marks whose names start so are compared only if the folder has them: older releases stored none.
EXACT = "details of "
UNKNOWABLE = "not finite at any sample"


def checksum(values: np.ndarray) -> float:
    """A number that moves with every finite entry, and only slightly with rounding errors."""
    finite = np.nan_to_num(np.ravel(values).astype(float), nan=0, posinf=0, neginf=0)
    weights = 2 + scattered(np.arange(finite.size), stream=3)
    return float((np.abs(finite) * weights).sum() + finite.sum() / 2)


def field_marks(values: np.ndarray) -> list[float]:
    """Checksums that also see the small entries, unless they may be rounding error."""
    sizes = np.nan_to_num(np.abs(values), posinf=0)
    return [
        checksum(values),
        checksum(
            np.sign(values) * (sizes * (sizes > ROUNDING**0.75 * sizes.max(initial=0))) ** 0.5
        ),
    ]


def form_marks(form: ufl.Form, u: fem.Function) -> list:
    """Its signature, and the values of its constants, functions and tags. Collective."""
    marks: list = [form.signature()]
    marks += [np.ravel(constant.value).tolist() for constant in form.constants()]
    marks += [_function_marks(f) for f in form.coefficients() if f is not u]
    tags = {id(data): data for integral in form.integrals() if (data := integral.subdomain_data())}
    domain = u.function_space.mesh
    return marks + [_tag_mark(domain, t) for t in tags.values() if isinstance(t, mesh.MeshTags)]


def _function_marks(function: fem.Function) -> list[float]:
    space = function.function_space
    owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
    values = gathered(space.mesh.comm, dof_positions(space)[:owned], function.x.array[:owned])
    # The signs and the order of moments on edges and faces depend on the partition.
    is_nodal = not space.element.needs_dof_transformations
    return field_marks(values if is_nodal else np.sort(np.abs(values)))


def _tag_mark(domain: mesh.Mesh, tags: mesh.MeshTags) -> float:
    is_owned = tags.indices < domain.topology.index_map(tags.dim).size_local
    domain.topology.create_connectivity(tags.dim, domain.topology.dim)
    places = mesh.compute_midpoints(domain, tags.dim, tags.indices[is_owned])
    size = domain.comm.allreduce(np.abs(domain.geometry.x).max(initial=0), MPI.MAX)
    waves = np.sin(places @ [7.1, 11.3, 13.7] / size + tags.values[is_owned])
    return domain.comm.allreduce(float((2 + waves).sum()))


def sampled_marks(name: str, values: np.ndarray) -> dict[str, object]:
    """For a function's values at many points, which run along the last axis.

    They must agree closely anywhere, and to the last bit where the arithmetic is the same.
    """
    rows = values.reshape(-1, values.shape[-1])
    if not np.isfinite(rows).any(axis=1).all():
        return {f"{EXACT}{name}": UNKNOWABLE}
    with np.errstate(all="ignore"):
        waves = np.nan_to_num(np.sin(np.log(np.abs(rows))) + np.sign(rows), nan=0.5)
    simd = np.show_config("dicts").get("SIMD Extensions")
    machine = hashlib.sha256(f"{np.__version__}{simd}{platform.libc_ver()}".encode()).hexdigest()
    bits = hashlib.sha256((np.nan_to_num(rows) + 0.0).tobytes()).hexdigest()
    return {
        f"{EXACT}{name}": [checksum(1e3 + part) for part in np.array_split(waves, 8, axis=1)],
        f"{EXACT}{name} on processor {machine[:8]}": bits,
    }
