"""Mesh files for the reader's tests, and measurements that need no form compiler."""

import struct

import basix
import numpy as np
from dolfinx.mesh import compute_midpoints

# The rectangle (0, 2) x (0, 1) as four triangles, and one node that nothing uses.
POINTS = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0), (9, 9, 9)]
# Each entity is (dimension, Gmsh's element type, physical tags, elements). The left square is in
# two groups and the right one in none; the same goes for the left and right edges.
ENTITIES = [
    (0, 15, [8], [(5,)]),
    (1, 1, [6, 5], [(0, 3)]),
    (1, 1, [], [(2, 5)]),
    (1, 1, [7], [(1, 4)]),
    (2, 2, [4, 3], [(0, 1, 4), (0, 4, 3)]),
    (2, 2, [], [(1, 2, 5), (1, 5, 4)]),
]
GROUPS = {"corner": (0, 8), "left edge": (1, 5), "middle": (1, 7), "Körper": (2, 3)}
NUMBERS = (70, 3, 2_000_000_000, 12, 11, 500, 4)


def msh(version, binary=False, entities=ENTITIES, points=POINTS, numbers=NUMBERS, groups=GROUPS):
    """Return a Gmsh file, laid out as the format's specification says."""

    def record(layout, *values):
        if binary:
            return struct.pack("=" + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, body):
        return f"${name}\n".encode() + body + b"\n" * binary + f"$End{name}\n".encode()

    marker = record("i", 1) if binary else b""
    text = section("MeshFormat", f"{version} {binary:d} 8\n".encode() + marker)
    names = "".join(f'{dim} {tag} "{name}"\n' for name, (dim, tag) in groups.items())
    text += f"$PhysicalNames\n{len(groups)}\n{names}$EndPhysicalNames\n".encode()
    numbered = list(zip(numbers, points, strict=False))
    if version == "2.2":
        nodes = b"".join(record("i3d", number, *x) for number, x in numbered)
        rows = []
        for entity, (_, code, tags, elements) in enumerate(entities, 1):
            for element in elements:
                for tag in tags or [0]:
                    head = (code, 1, 2, len(rows) + 1) if binary else (len(rows) + 1, code, 2)
                    row = (*head, tag, entity, *(numbers[i] for i in element))
                    rows.append(record(f"{len(row)}i", *row))
        text += section("Nodes", b"%d\n" % len(points) + nodes)
        return text + section("Elements", b"%d\n" % len(rows) + b"".join(rows))

    listed = record("4Q", *(sum(e[0] == dim for e in entities) for dim in range(4)))
    blocks, count = b"", 0
    for entity, (dim, code, tags, elements) in enumerate(entities, 1):
        box, bounds = ([0] * 6, [0]) if dim else ([0] * 3, [])
        layout = f"i{len(box)}dQ{len(tags)}i{len(bounds)}Q"
        listed += record(layout, entity, *box, len(tags), *tags, *bounds)
        blocks += record("3iQ", dim, entity, code, len(elements))
        for element in elements:
            count += 1
            blocks += record(f"{1 + len(element)}Q", count, *(numbers[i] for i in element))
    nodes = record("4Q", 1, len(points), min(numbers), max(numbers))
    nodes += record("3iQ", entities[-1][0], len(entities), 0, len(points))
    nodes += b"".join(record("Q", number) for number, _ in numbered)
    nodes += b"".join(record("3d", *x) for x in points)
    text += section("Entities", listed) + section("Nodes", nodes)
    return text + section("Elements", record("4Q", len(entities), count, 1, count) + blocks)


def xdmf(topology="Triangle", cells="0 1 2 0 2 3", shape="2 3", extra=""):
    """Return the unit square as inline XDMF."""
    return f"""<Xdmf Version="3.0"><Domain><Grid Name="any name">
    <Geometry GeometryType="XYZ">
      <DataItem Dimensions="4 3" Format="XML">0 0 0 1 0 0 1 1 0 0 1 0</DataItem>
    </Geometry>
    <Topology TopologyType="{topology}">
      <DataItem DataType="Int" Dimensions="{shape}" Format="XML">{cells}</DataItem>
    </Topology>{extra}
    </Grid></Domain></Xdmf>""".encode()


def cell_count(mesh):
    return mesh.topology.index_map(mesh.topology.dim).size_global


def measure(mesh):
    """Return the length, area or volume, by quadrature of the Jacobian. Collective."""
    cell = mesh.basix_cell()
    points, weights = basix.make_quadrature(cell, 6)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    gradients = element.tabulate(1, points)[1:, :, :, 0]
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]]
    jacobian = np.einsum("tqn,cng->cqtg", gradients, x)
    scale = np.sqrt(np.linalg.det(jacobian @ jacobian.swapaxes(2, 3)))
    return mesh.comm.allreduce(float((scale @ weights).sum()))


def tagged(mesh, tags):
    """Return the sorted (tag, x, y, z) of the tagged entities' midpoints. Collective."""
    owned = tags.indices < mesh.topology.index_map(tags.dim).size_local
    midpoints = compute_midpoints(mesh, tags.dim, tags.indices[owned]).round(6)
    rows = np.column_stack([tags.values[owned], midpoints]).tolist()
    return sorted(map(tuple, mesh.comm.allreduce(rows)))


def check_rectangle(data):
    """Assert that `data` is the mesh that `msh` writes by default. Collective."""
    mesh = data.mesh
    assert (cell_count(mesh), mesh.geometry.dim) == (4, 2)
    assert mesh.geometry.index_map().size_global == 6
    assert abs(measure(mesh) - 2) < 1e-12
    assert tagged(mesh, data.cell_tags) == [(3, 0.333333, 0.666667, 0), (3, 0.666667, 0.333333, 0)]
    assert tagged(mesh, data.facet_tags) == [(5, 0, 0.5, 0), (7, 1, 0.5, 0)]
    assert tagged(mesh, data.ridge_tags) == [(8, 2, 1, 0)]
    original = mesh.topology.original_cell_index
    midpoints = compute_midpoints(mesh, 2, np.arange(len(original), dtype=np.int32))
    in_file = np.array([(2, 1), (1, 2), (5, 1), (4, 2)]) / 3
    assert np.allclose(midpoints[:, :2], in_file[original])
