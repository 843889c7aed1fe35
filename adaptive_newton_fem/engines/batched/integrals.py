"""A form's kernels, with the data that DOLFINx would give them."""

from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import ffcx
import numpy as np
import ufl
from dolfinx import fem, mesh

from ..protocol import NotBatchable
from .compiler import Target
from .kernels import KINDS, Kernel

# DOLFINx names an entity by its cells, and a facet or vertex also by its index in each.
_ENTITY_SHAPES = {
    "cell": (1, 1),
    "exterior_facet": (1, 2),
    "interior_facet": (2, 2),
    "vertex": (1, 2),
}


@dataclass(frozen=True, eq=False)
class Integral:
    """One kernel, and a row for each cell or facet that it runs on."""

    kernel: Kernel
    rank: int
    cells: np.ndarray  # one, or two for an interior facet
    facets: np.ndarray
    permutations: np.ndarray
    coefficients: np.ndarray
    constants: np.ndarray  # the same for all rows

    def of_entities(self, cell_values: np.ndarray) -> np.ndarray:
        """For each entity, the values of its cells in one row."""
        return cell_values[self.cells].reshape(len(self.cells), -1)


def integrals_of(
    form: ufl.Form, compiled: fem.Form, u: fem.Function, target: Target
) -> list[Integral]:
    """The integrals of a form, at the present values of its coefficients and constants."""
    if others := {part.integral_type() for part in form.integrals()} - set(KINDS):
        raise NotBatchable(f"the form has {min(others).replace('_', ' ')} integrals")
    try:
        return _integrals(_kernels(form, u, target), form, compiled, u.function_space.mesh.topology)
    except (NotBatchable, MemoryError):
        raise
    except Exception as error:  # private modules may change in any way
        raise NotBatchable(
            f"it was written for FFCx and DOLFINx 0.11, and FFCx {ffcx.__version__} gave "
            f"{type(error).__name__}: {error}"
        ) from error


def _kernels(form: ufl.Form, u: fem.Function, target: Target) -> dict[str, list[Kernel]]:
    from .translation import cached_translation

    return cached_translation(form, u, target)


def _integrals(
    kernels: dict[str, list[Kernel]], form: ufl.Form, compiled: fem.Form, topology: mesh.Topology
) -> list[Integral]:
    packed, constants = fem.pack_coefficients(compiled), fem.pack_constants(compiled)
    integrals = []
    for kind in KINDS:
        integral_type = fem.IntegralType[kind]
        for index, kernel in enumerate(kernels[kind]):
            if kind == "vertex":
                entities = _vertices(form, compiled, index)
            else:
                entities = compiled._cpp_object.domains(integral_type, index)
            if not len(entities):
                continue
            entities = entities.reshape(-1, *_ENTITY_SHAPES[kind])
            cells, facets = entities[..., 0], entities[..., -1]
            turns = np.zeros_like(cells)
            if kind.endswith("facet") and compiled._cpp_object.needs_facet_permutations:
                topology.create_entity_permutations()
                cell_count = topology.index_map(topology.dim).size_local
                turns = topology.get_facet_permutations().reshape(cell_count, -1)[cells, facets]
            values = packed[integral_type, index].reshape(len(cells), -1)
            integrals.append(
                Integral(kernel, compiled.rank, cells, facets, turns, values, constants)
            )
    return integrals


def _vertices(form: ufl.Form, compiled: fem.Form, index: int) -> np.ndarray:
    """DOLFINx does not give these back, so they are found as it finds them."""
    kind, described = fem.IntegralType.vertex, compiled.ufcx_form
    start, stop = (described.form_integral_offsets[kind.value + shift] for shift in (0, 1))
    tag = sorted(described.form_integral_ids[place] for place in range(start, stop))[index]
    if tag < 0:
        raise NotBatchable("the form has a dP without a tag")
    tags = form.integrals_by_type("vertex")[0].subdomain_data()
    return dict(fem.forms.get_integration_domains(kind, tags, [tag]))[tag]
