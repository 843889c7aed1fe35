"""Reading Gmsh and XDMF files."""

import signal
import subprocess
import sys

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from launch import ROOT, run_code
from mesh_samples import ENTITIES, GROUPS, cell_count, check_rectangle, measure, msh, tagged, xdmf

from adaptive_newton_fem.mesh_files import read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FORMATS = [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="part.msh"):
        (tmp_path / name).write_bytes(content)
        return read_mesh(tmp_path / name)

    return write_and_read


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"Gmsh cannot load: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.mark.parametrize(
    ("name", "area", "tolerance", "edges"),
    [
        ("unit_square", 1, 1e-12, {"bottom", "right", "top", "left"}),
        ("l_shape", 3, 1e-12, {"outer", "notch"}),
        ("disc", np.pi, 1e-3, {"boundary"}),
        ("annulus", 0.75 * np.pi, 1e-3, {"outer", "inner"}),
    ],
)
def test_shipped_meshes(name, area, tolerance, edges):
    data = read_mesh(ROOT / "meshes" / f"{name}.msh")
    assert measure(data.mesh) == pytest.approx(area, rel=tolerance)
    assert set(data.physical_groups) == {"domain", *edges}
    assert len(data.cell_tags.find(data.physical_groups["domain"].tag)) == cell_count(data.mesh)
    boundary = dolfinx.mesh.exterior_facet_indices(data.mesh.topology)
    assert np.array_equal(data.facet_tags.indices, boundary)


def test_tags_serve_in_integrals():
    data = read_mesh(str(ROOT / "meshes" / "annulus.msh"))
    ds = ufl.Measure("ds", data.mesh, subdomain_data=data.facet_tags)
    length = dolfinx.fem.form(1 * ds(data.physical_groups["inner"].tag))
    assert dolfinx.fem.assemble_scalar(length) == pytest.approx(np.pi, rel=1e-3)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_partly_and_doubly_tagged_mesh_with_scattered_numbers(read, capfd, version, binary):
    data = read(msh(version, binary))
    check_rectangle(data)
    assert data.physical_groups == GROUPS
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_no_groups_and_numbers_from_zero(read, version, binary):
    bare = [(dim, code, [], elements) for dim, code, _, elements in ENTITIES]
    data = read(msh(version, binary, bare, numbers=range(7), groups={}))
    assert measure(data.mesh) == pytest.approx(2)
    assert data[1:] == (None, None, None, None, {})


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", " \n\n").replace("0 0", "0\t0").encode(),
        lambda text: text.rstrip().encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"$Comments\nby hand\n$EndComments\n{text}".encode(),
    ],
    ids=["crlf", "cr", "spacing", "bom", "utf16", "comments"],
)
def test_text_as_editors_save_it(read, version, resave):
    data = read(resave(msh(version).decode()))
    check_rectangle(data)
    assert data.physical_groups == GROUPS


def test_branching_surface_keeps_three_dimensions(read):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1)]
    data = read(
        msh("4.1", False, [(2, 2, [], [(0, 1, 2), (0, 1, 3), (0, 1, 4)])], points, groups={})
    )
    assert data.mesh.geometry.dim == 3
    assert measure(data.mesh) == pytest.approx(1.5)


def test_element_outside_the_cells_is_reported(read):
    with pytest.warns(UserWarning, match="1 element.* of dimension 1 belong to no cell"):
        data = read(msh("2.2", entities=[*ENTITIES, (1, 1, [9], [(5, 6)])]))
    check_rectangle(data)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("dim", "tensor"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1)])
def test_every_cell_type_from_gmsh_and_through_xdmf(gmsh, tmp_path, dim, tensor, order):
    geo = gmsh.model.geo
    top = [(0, geo.addPoint(0, 0, 0))]
    for step in np.diag([1.0, 2.0, 3.0])[:dim]:
        side, top = top, geo.extrude(top, *step, [2], recombine=bool(tensor))[1:2]
    geo.synchronize()
    gmsh.model.addPhysicalGroup(dim, [top[0][1]], 1, "body")
    gmsh.model.addPhysicalGroup(dim, [top[0][1]], 2)
    gmsh.model.addPhysicalGroup(dim - 1, [side[0][1]], 3, "base")
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)
    cells = 2**dim * (1 if tensor else [1, 2, 6][dim - 1])
    facets = 2 ** (dim - 1) * (2 if dim == 3 and not tensor else 1)

    def check(data):
        mesh = data.mesh
        assert (cell_count(mesh), mesh.geometry.dim) == (cells, dim)
        assert mesh.geometry.index_map().size_global == (2 * order + 1) ** dim
        assert measure(mesh) == pytest.approx([1, 2, 6][dim - 1], rel=1e-10)
        assert data.cell_tags.values.tolist() == [1] * cells
        assert [(row[0], row[dim]) for row in tagged(mesh, data.facet_tags)] == [(3, 0)] * facets

    for version, binary in FORMATS:
        gmsh.option.setNumber("Mesh.MshFileVersion", float(version))
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(tmp_path / "box.msh"))
        check(data := read_mesh(tmp_path / "box.msh"))
    write_xdmf(tmp_path / "box.xdmf", data, "ASCII")
    check(read_mesh(tmp_path / "box.xdmf"))


def test_curved_disc_leaves_the_users_gmsh_session_alone(gmsh, tmp_path):
    gmsh.open(str(ROOT / "meshes" / "disc.geo"))
    gmsh.option.setNumber("Mesh.SaveAll", 1)  # This saves the circle's centre too.
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(tmp_path / "disc.msh"))
    before = gmsh.model.list(), gmsh.model.getCurrent(), signal.getsignal(signal.SIGINT)
    assert measure(read_mesh(tmp_path / "disc.msh").mesh) == pytest.approx(np.pi, rel=1e-7)
    assert before == (gmsh.model.list(), gmsh.model.getCurrent(), signal.getsignal(signal.SIGINT))


@pytest.mark.parametrize(("version", "save_all"), [(4.1, 0), (2.2, 0), (2.2, 1)])
def test_a_group_that_is_left_empty_is_named(gmsh, tmp_path, version, save_all):
    gmsh.open(str(ROOT / "meshes" / "unit_square.geo"))
    gmsh.model.addPhysicalGroup(1, [1], 99, "inlet")  # an edge that has a lower tag already
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.SaveAll", save_all)
    gmsh.write(str(tmp_path / "square.msh"))
    empty = "'bottom', .*'inlet', 'domain'" if save_all else "'inlet'"
    with pytest.warns(UserWarning, match=f"are empty: {empty}\\."):
        read_mesh(tmp_path / "square.msh")


@pytest.mark.parametrize("binary", [0, 1])
def test_partitions_and_ghost_cells_in_format_2(gmsh, tmp_path, binary):
    gmsh.open(str(ROOT / "meshes" / "unit_square.geo"))
    gmsh.model.mesh.generate(2)
    cells = len(gmsh.model.mesh.getElementsByType(2)[0])
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(tmp_path / "square.msh"))
    data = read_mesh(tmp_path / "square.msh")
    assert measure(data.mesh) == pytest.approx(1, rel=1e-12)
    assert cell_count(data.mesh) == cells
    assert len(data.cell_tags.find(data.physical_groups["domain"].tag)) == cells


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_parametric_nodes_are_refused(gmsh, tmp_path, version):
    gmsh.open(str(ROOT / "meshes" / "unit_square.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.SaveParametric", 1)
    gmsh.write(str(tmp_path / "square.msh"))
    with pytest.raises(ValueError, match="SaveParametric = 0"):
        read_mesh(tmp_path / "square.msh")


def write_xdmf(path, data, encoding):
    encoding = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    data.mesh.name = "not called mesh"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w", encoding) as file:
        file.write_mesh(data.mesh)
        for tags in (data.facet_tags, data.ridge_tags, data.cell_tags):
            if tags is not None:
                file.write_meshtags(tags, data.mesh.geometry)


def test_hdf5_from_dolfinx(read, tmp_path, capfd):
    path, heavy = tmp_path / "part.xdmf", tmp_path / "part.h5"
    write_xdmf(path, read(msh("4.1")), "HDF5")
    data = read_mesh(path)
    assert measure(data.mesh) == pytest.approx(2)
    assert data.cell_tags.values.tolist() == [3, 3]
    assert tagged(data.mesh, data.facet_tags) == [(5, 0, 0.5, 0), (7, 1, 0.5, 0)]
    heavy.write_bytes(heavy.read_bytes()[:1000])
    with pytest.raises(ValueError, match=r"unreadable HDF5 data in .*part\.h5.*truncated"):
        read_mesh(path)
    heavy.unlink()
    with pytest.raises(FileNotFoundError, match=r"part\.h5' is missing; keep it beside"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_mixed_topology_from_meshio(tmp_path):
    # meshio writes through h5py, which cannot share a process with DOLFINx.
    script = """if True:
        import meshio
        points = [(0., 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0), (9, 9, 9)]
        triangles = [(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)]
        cells = [("vertex", [(5,)]), ("line", [(0, 3), (1, 4)]), ("triangle", triangles)]
        data = {
            "gmsh:geometrical": [[1], [1, 2], [1, 1, 2, 2]],
            "density": [[1.0], [1.0, 1.0], [1.0, 2.0, 3.0, 4.0]],
            "gmsh:physical": [[8], [5, 7], [3, 3, 0, 0]],
        }
        for form in ("XML", "HDF", "Binary"):
            meshio.Mesh(points, cells, cell_data=data).write(f"{form}.xdmf", data_format=form)
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for form in ("XML", "HDF", "Binary"):
        check_rectangle(read_mesh(tmp_path / f"{form}.xdmf"))


def attribute(name, values):
    item = f'<DataItem Dimensions="2" Format="XML">{values}</DataItem>'
    return f'<Attribute Name="{name}" Center="Cell">{item}</Attribute>'


def test_xdmf_fields_are_not_tags_and_a_second_set_is_reported(read):
    data = read(xdmf(extra=attribute("heat", "0.5 1")), "a.xdmf")
    assert (measure(data.mesh), data.mesh.geometry.dim) == (pytest.approx(1), 2)
    assert data.cell_tags is None
    with pytest.warns(UserWarning, match="'second' are left out"):
        data = read(xdmf(extra=attribute("first", "0 4") + attribute("second", "1 1")), "a.xdmf")
    assert sorted(data.cell_tags.values) == [0, 4]


def with_cells(code, *elements):
    return msh("2.2", entities=[(2, code, [], elements)], groups={})


SECOND_GRID = xdmf().replace(b"1 1 0", b"2 2 0").split(b"<Domain>")[1]
BAD_FILES = {
    "is empty": b" \n",
    "neither Gmsh": b"solid part\n",
    "bare HDF5": b"\x89HDF\r\n",
    "not XDMF": b"<VTKFile/>",
    "not valid XML": xdmf()[:-30],
    "no grid": b"<Xdmf><Domain/></Xdmf>",
    "several meshes": xdmf().replace(b"</Domain></Xdmf>", SECOND_GRID),
    "has 5 numbers": xdmf(cells="0 1 2 0 2"),
    "uses node 4 ": xdmf(cells="0 1 2 0 2 4"),
    "cell type Polygon": xdmf("Polygon"),
    r"mixed cells \(quad, triangle": xdmf("Mixed", "4 0 1 2 5 0 1 2 3", "9"),
    "mixed cells": msh("4.1", entities=[*ENTITIES, (2, 3, [], [(1, 2, 5, 4)])]),
    "cell type quad8.*SecondOrderIncomplete": with_cells(16, (0, 1, 2, 3, 4, 5, 6, 0)),
    "cell type wedge": with_cells(6, range(6)),
    "cell type 20 ": with_cells(20, range(6)),
    "has no cells": with_cells(15, (0,)),
    "collapsed cell": with_cells(2, (0, 1, 1)),
    "wrong number of nodes": with_cells(2, (0, 1)),
    "format 4;": msh("4"),
    "is partitioned": msh("4.1") + b"$PartitionedEntities\n2\n$EndPartitionedEntities\n",
    "byte order": msh("4.1", True).replace(b"\1\0\0\0", b"\0\0\0\1", 1),
    "node 3 twice": msh("4.1", numbers=(1, 2, 3, 4, 5, 6, 3)),
    "uses node 70 ": msh("2.2").replace(b"\n70 0", b"\n71 0"),
    "not a finite number": msh("2.2").replace(b"\n70 0", b"\n70 nan"),
    "stated count": msh("2.2").replace(b"$Elements\n11", b"$Elements\n10"),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_bad_file_gets_one_line_with_cause_and_remedy(read, capfd, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(BAD_FILES[cause])
    message = str(caught.value)
    assert "part.msh" in message and "; " in message and "\n" not in message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_every_truncation_is_refused(read, version, binary):
    whole = msh(version, binary).rstrip()
    for length in range(1, len(whole)):
        with pytest.raises(ValueError, match="truncated"):
            read(whole[:length])


def test_geometry_script_is_refused():
    with pytest.raises(ValueError, match=r"geometry script.*gmsh -2"):
        read_mesh(ROOT / "meshes" / "disc.geo")


def test_ranks_agree_on_meshes_and_on_errors(tmp_path):
    (tmp_path / "good.msh").write_bytes(msh("2.2", True))
    (tmp_path / "cut.msh").write_bytes(msh("4.1")[:-40])
    (tmp_path / "one.msh").write_bytes(with_cells(2, (0, 1, 4)))
    done = run_code(
        3,
        f"""
        import sys
        import numpy as np
        import pytest
        from dolfinx.mesh import compute_midpoints
        from mesh_samples import check_rectangle, measure, tagged
        from adaptive_newton_fem.mesh_files import read_mesh

        world = MPI.COMM_WORLD
        for comm in (world, MPI.COMM_SELF, world.Split(world.rank // 2)):
            with pytest.raises(FileNotFoundError, match="absent.msh"):
                read_mesh("absent.msh", comm)
            with pytest.raises(ValueError, match="truncated"):
                read_mesh("cut.msh", comm)
            check_rectangle(read_mesh("good.msh", comm))
            assert abs(measure(read_mesh("one.msh", comm).mesh) - 0.5) < 1e-12

        def cells(mesh):
            original = mesh.topology.original_cell_index
            midpoints = compute_midpoints(mesh, 2, np.arange(len(original), dtype=np.int32))
            return dict(zip(original, map(tuple, midpoints)))

        path = {str(ROOT / "meshes" / "annulus.msh")!r}
        shared, alone = read_mesh(path), read_mesh(path, MPI.COMM_SELF)
        assert 0 < len(cells(shared.mesh)) < len(cells(alone.mesh))
        assert cells(shared.mesh).items() <= cells(alone.mesh).items()
        assert tagged(shared.mesh, shared.facet_tags) == tagged(alone.mesh, alone.facet_tags)
        assert not {{"gmsh", "h5py"}} & set(sys.modules)
        """,
        cwd=tmp_path,
        timeout=120,
    )
    assert done.stdout + done.stderr == ""
