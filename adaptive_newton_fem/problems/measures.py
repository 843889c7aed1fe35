"""A tagged measure that selects nothing would silently drop its term."""

import numpy as np
import ufl
from dolfinx import mesh

from ..mesh_files.groups import tag_numbers

# For each kind of integral: its measure, what it runs over, and how far below a cell's dimension.
_KINDS = {
    "cell": ("dx", "cell", 0),
    "exterior_facet": ("ds", "facet on the boundary", 1),
    "interior_facet": ("dS", "inner facet", 1),
}


def require_tags_select(role: str, form: ufl.Form, domain: mesh.Mesh) -> None:
    """Collective."""
    topology, seen = domain.topology, set()
    for integral in form.integrals():
        kind = integral.integral_type()
        # DOLFINx takes the tags of one integral for all others of its kind.
        given = (other.subdomain_data() for other in form.integrals_by_type(kind))
        tags = next((one for one in given if one is not None), None)
        for number in np.ravel(integral.subdomain_id()).tolist():
            if isinstance(number, str) or kind not in _KINDS or (kind, number) in seen:
                continue
            seen.add((kind, number))
            name, entity, depth = _KINDS[kind]
            start = f"In the {role}, {name}({number}) selects nothing"
            if tags is None:
                which = "facet" if depth else "cell"
                raise ValueError(f"{start}. Give it subdomain_data=mesh_data.{which}_tags.")
            if not isinstance(tags, mesh.MeshTags):
                continue
            entities = tags.find(number) if tags.dim == topology.dim - depth else np.empty(0)
            if depth:
                topology.create_connectivity(topology.dim - 1, topology.dim)
                owned = entities[entities < topology.index_map(topology.dim - 1).size_local]
                is_outer = np.isin(owned, mesh.exterior_facet_indices(topology))
                entities = owned[is_outer == (kind == "exterior_facet")]
            if not domain.comm.allreduce(entities.size):
                listed = ", ".join(map(str, tag_numbers(tags, domain.comm))) or "none"
                raise ValueError(
                    f"{start}, as no {entity} has that tag. Its subdomain_data has dimension "
                    f"{tags.dim}, and the tags: {listed}."
                )
