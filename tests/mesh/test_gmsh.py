"""Meshes that Gmsh itself writes."""

import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest
from sample_meshes import import_or_skip, negative_weights_allowed

import fvhyst as fh

MESHES = Path(__file__).parents[2] / "meshes"
FORMATS = [(2.0, 0), (2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
REGIONS = {"left part": 1, "höger": 1, "all": 2}


@pytest.fixture
def gmsh():
    gmsh = import_or_skip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
    yield gmsh
    gmsh.finalize()


def within(gmsh, dim, low, high):
    box = *np.subtract(low, 1e-3), *np.add(high, 1e-3)
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]


def two_blocks(gmsh, dim=2, periodic=False):
    """[0, 2] x [0, 1], or a box over it, in two halves. In 2D one half has quadrilaterals."""
    occ, model = gmsh.model.occ, gmsh.model
    for x in (0, 1):
        occ.addRectangle(x, 0, 0, 1, 1) if dim == 2 else occ.addBox(x, 0, 0, 1, 1, 1)
    occ.removeAllDuplicates()
    occ.synchronize()
    cuts = [within(gmsh, dim - 1, (x, 0, 0), (x, 1, 1)) for x in (0, 1, 2)]
    for tag, (name, entities) in enumerate(zip(REGIONS, [[1], [2], [1, 2]], strict=True), 1):
        model.addPhysicalGroup(dim, entities, tag, name)
    model.addPhysicalGroup(dim - 1, cuts[0], 1, "hot")
    model.addPhysicalGroup(dim - 1, cuts[0] + cuts[2], 2, "all")
    model.addPhysicalGroup(dim - 1, cuts[1], 9)
    if periodic:
        shift = np.eye(4)
        shift[0, 3] = 2
        model.mesh.setPeriodic(dim - 1, cuts[2], cuts[0], shift.ravel())
    if dim == 2:
        model.mesh.setRecombine(2, 2)
    model.mesh.generate(dim)


def saved(gmsh, path, version=4.1, binary=0, **options):
    for key, value in {"MshFileVersion": version, "Binary": binary, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(str(path))
    return path


def check_groups(mesh):
    assert mesh.report().regions == pytest.approx(REGIONS)
    assert mesh.report().boundaries == pytest.approx({"hot": 1, "all": 2, 9: 1})


@pytest.mark.parametrize("dim", [2, 3])
def test_what_gmsh_exports_for_other_programs(gmsh, tmp_path, dim):
    two_blocks(gmsh, dim)
    with negative_weights_allowed():
        for fields in (0, 1, 2):  # free, small and large
            path = saved(gmsh, tmp_path / "a.bdf", BdfFieldFormat=fields)
            assert fh.read_mesh(path).report().regions == pytest.approx({1: 1, 2: 1}, rel=1e-5)
        for binary in (0, 1):
            mesh = fh.read_mesh(saved(gmsh, tmp_path / "a.vtk", binary=binary))
            assert mesh.volumes.sum() == pytest.approx(2)
        report = fh.read_mesh(saved(gmsh, tmp_path / "a.inp", SaveGroupsOfNodes=1)).report()
    assert (report.regions["höger"], report.boundaries["hot"]) == pytest.approx((1, 1))
    assert not [name for name in report.boundaries if "node set" in name or name == "höger"]


@pytest.mark.parametrize(("dim", "suffix"), [(2, "unv"), (3, "unv"), (2, "med")])
def test_the_formats_of_salome_keep_their_groups(gmsh, tmp_path, dim, suffix):
    two_blocks(gmsh, dim)
    with negative_weights_allowed():
        report = fh.read_mesh(saved(gmsh, tmp_path / f"a.{suffix}")).report()
    assert (report.regions["höger"], report.regions["all"]) == pytest.approx((1, 2))
    assert (report.boundaries["hot"], report.boundaries["all"]) == pytest.approx((1, 2))
    assert gmsh.model.getPhysicalName(dim, 1) == "left part"  # the user's own session goes on


@pytest.mark.parametrize("dim", [2, 3])
def test_every_version_gives_the_same_solution(gmsh, tmp_path, dim):
    two_blocks(gmsh, dim)
    wax = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5)
    materials = {"left part": wax, "höger": fh.Material(heat_capacity=2, conductivity=9)}
    variants = [(*f, {}) for f in FORMATS] + [(4.1, b, {"SaveAll": 1}) for b in (0, 1)]
    variants += [(4.1, b, {"SaveParametric": 1}) for b in (0, 1)]
    probes = np.random.default_rng(0).random((30, dim)) * [2, 1, 1][:dim]
    solutions = []
    with negative_weights_allowed():
        for version, binary, options in variants:
            mesh = fh.read_mesh(saved(gmsh, tmp_path / "a.msh", version, binary, **options))
            check_groups(mesh)
            problem = fh.PhaseChange(mesh, materials, 0, boundary={"hot": fh.Dirichlet(3)})
            solutions.append(
                mesh.interpolation(probes) @ problem.solve(1, 0.5).final["temperature"]
            )
    assert np.ptp(solutions[0]) > 1
    assert np.ptp(solutions, axis=0).max() < 1e-7


@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_links(gmsh, tmp_path, dim):
    two_blocks(gmsh, dim, periodic=True)
    for version, binary in FORMATS:
        path = saved(gmsh, tmp_path / "a.msh", version, binary)
        with negative_weights_allowed():
            plain, joined = fh.read_mesh(path), fh.read_mesh(path, periodic=True)
        assert joined.periodic == (True, False, False)[:dim]
        assert plain.size - joined.size == len(plain.boundaries["hot"].cells)
        assert joined.with_boundary("rest").report().boundaries["rest"] == pytest.approx(
            4 * dim - 4
        )
        assert "periodic=True" in str(plain.report())


@pytest.mark.parametrize("binary", [0, 1])
def test_a_partitioned_file(gmsh, tmp_path, binary):
    two_blocks(gmsh)
    gmsh.model.mesh.partition(3)
    check_groups(fh.read_mesh(saved(gmsh, tmp_path / "a.msh", 4.1, binary)))


def test_save_all_in_version_2_is_explained(gmsh, tmp_path):
    two_blocks(gmsh)
    with pytest.warns(fh.Notice, match="'hot'.*Mesh.SaveAll"):
        fh.read_mesh(saved(gmsh, tmp_path / "a.msh", 2.2, SaveAll=1))


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("incomplete", [0, 1])
def test_higher_orders(gmsh, tmp_path, order, incomplete):
    two_blocks(gmsh)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.setOrder(order)
    with pytest.warns(fh.Notice, match="corners only"):
        check_groups(fh.read_mesh(saved(gmsh, tmp_path / "a.msh")))


@pytest.mark.parametrize("suffix", ["inp", "vtk", "mesh"])
def test_exports(gmsh, tmp_path, suffix):
    two_blocks(gmsh)
    path = saved(gmsh, tmp_path / f"a.{suffix}", SaveElementTagType=2, SaveGroupsOfNodes=1)
    report = fh.read_mesh(path).report()
    names = ("left_part", "höger", "hot") if suffix == "inp" else (1, 2, 1)
    assert [report.regions[name] for name in names[:2]] == pytest.approx([1, 1])
    assert report.boundaries[names[2]] == pytest.approx(1)


def test_what_meshio_reads_can_be_passed_on(gmsh, tmp_path):
    two_blocks(gmsh)
    for version in (2.2, 4.1):
        mesh = fh.Mesh.from_meshio(meshio.gmsh.read(saved(gmsh, tmp_path / "a.msh", version)))
        assert mesh.regions["höger"].volume == pytest.approx(1)
        assert mesh.boundaries["hot"].areas.sum() == pytest.approx(1)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_only_the_boundary_was_saved(gmsh, tmp_path, version):
    two_blocks(gmsh)
    gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(2))
    with pytest.raises(fh.MeshError, match="Physical Surface"):
        fh.read_mesh(saved(gmsh, tmp_path / "a.msh", version))


@pytest.mark.parametrize("labelled", [("disk", "rest"), ("disk",), ("rest",)])
def test_pygmsh_sets_hold_element_numbers(labelled):
    pygmsh = import_or_skip("pygmsh")
    with pygmsh.geo.Geometry() as geometry:
        disk = geometry.add_rectangle(0, 0.5, 0, 0.5, 0, mesh_size=0.2)
        rest = geometry.add_rectangle(-1, 1, -1, 1, 0, mesh_size=0.4, holes=[disk.curve_loop])
        for name in labelled:
            geometry.add_physical({"disk": disk, "rest": rest}[name].surface, name)
        geometry.add_physical(rest.curves[2], "top")
        mesh = fh.Mesh.from_meshio(geometry.generate_mesh())
    expected = {name: {"disk": 0.25, "rest": 3.75}[name] for name in labelled}
    assert mesh.report().regions == pytest.approx(expected)
    assert mesh.boundaries["top"].areas.sum() == pytest.approx(2)
    assert (mesh.boundaries["top"].centers[:, 1] == 1).all()


@pytest.mark.parametrize("script", sorted(MESHES.glob("*.py")), ids=lambda path: path.stem)
def test_each_script_makes_the_mesh_beside_it(script, tmp_path):
    import_or_skip("pygmsh")
    runpy.run_path(str(script))["main"](tmp_path / "a.msh")
    new, kept = (fh.read_mesh(p).report() for p in (tmp_path / "a.msh", script.with_suffix(".msh")))
    assert new.regions == pytest.approx(kept.regions, rel=1e-3)
    assert new.boundaries == pytest.approx(kept.boundaries, rel=1e-3)
