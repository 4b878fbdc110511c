"""Files that VTK itself writes, measured by VTK."""

import numpy as np
import pytest
from sample_meshes import measures

import fvhyst as fh

pv = pytest.importorskip("pyvista")
xml = pytest.importorskip("vtkmodules.vtkIOXML")
legacy = pytest.importorskip("vtkmodules.vtkIOLegacy")


def image(dimensions=(4, 3, 3)):
    grid = pv.ImageData(dimensions=dimensions, spacing=(1, 2, 0.5), origin=(5, 6, 7))
    grid.offset = (1, 2, 0)
    return grid


def turned():
    grid = image()
    grid.direction_matrix = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]
    return grid


def mixed():
    points = [(x, y, 0.0) for y in (0, 1) for x in (0, 1, 3, 4, 6)]
    cells = [4, 0, 1, 5, 6, 3, 1, 2, 7, 4, 2, 3, 8, 7, 3, 1, 7, 6, 4, 3, 4, 8, 9]
    return pv.UnstructuredGrid(cells, [8, 5, 7, 5, 6], points)


GRIDS = {
    "image.vti": image,
    "turned.vti": turned,
    "upright.vti": lambda: image((4, 1, 3)),
    "line.vti": lambda: image((5, 1, 1)),
    "graded.vtr": lambda: pv.RectilinearGrid([0.0, 1, 3, 7], [0.0, 2, 3], [1.0, 2]),
    "curved.vts": lambda: image((4, 3, 1)).cast_to_structured_grid().rotate_z(30),
    "voxels.vtu": lambda: image().cast_to_unstructured_grid(),
    "pixels.vtu": lambda: image((4, 3, 1)).cast_to_unstructured_grid(),
    "mixed.vtu": mixed,
}


def tagged(grid):
    """With two materials, among arrays of every kind that must be passed over."""
    grid.field_data["title"] = ["two words", "x" * 100]
    grid.cell_data["label"] = ["a"] * grid.n_cells
    grid.point_data["velocity"] = np.ones((grid.n_points, 3))
    grid.point_data.active_vectors_name = "velocity"
    grid.cell_data["material"] = 1 + (np.arange(grid.n_cells) % 3 == 0)
    return grid


def check(path, grid):
    mesh = fh.read_mesh(path)
    sizes = grid.compute_cell_sizes()[("Length", "Area", "Volume")[mesh.dim - 1]]
    assert measures(mesh) == ({k: sizes[grid["material"] == k].sum() for k in (1, 2)}, {})
    assert mesh.report().parts == 1
    if mesh.dim == 3:
        assert mesh.report().bounds.ravel() == pytest.approx(np.array(grid.bounds))


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("binary", [False, True])
def test_every_kind_of_grid(tmp_path, name, binary):
    grid = tagged(GRIDS[name]())
    grid.save(tmp_path / name, binary=binary)
    check(tmp_path / name, grid)
    for version in (42, 51) if name != "turned.vti" else ():
        writer = legacy.vtkDataSetWriter()
        writer.SetInputData(grid)
        writer.SetFileName(str(tmp_path / "a.vtk"))
        writer.SetFileVersion(version)
        writer.SetFileType(1 + binary)
        writer.Write()
        check(tmp_path / "a.vtk", grid)


def write(path, grid, *settings):
    writer = xml.vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    for setting in settings:
        getattr(writer, setting)()
    writer.SetBlockSize(64)
    writer.Write()
    return path


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize(
    "settings",
    [
        ["SetDataModeToBinary", "SetHeaderTypeToUInt64"],
        ["SetDataModeToAppended", "SetByteOrderToBigEndian"],
        ["SetDataModeToAppended", "EncodeAppendedDataOff"],
    ],
    ids=["inline", "appended", "raw"],
)
def test_every_encoding(tmp_path, compressor, settings):
    grid = tagged(GRIDS["voxels.vtu"]())
    check(write(tmp_path / "a.vtu", grid, f"SetCompressorTypeTo{compressor}", *settings), grid)


def test_pieces_are_joined_and_ghosts_dropped(tmp_path, read):
    grid = tagged(GRIDS["pixels.vtu"]())
    texts = []
    for cells, ghosts in [([0, 1, 2, 3], [0, 0, 0, 1]), ([3, 4, 5], [0, 0, 0])]:
        piece = grid.extract_cells(cells, pass_cell_ids=False, pass_point_ids=False)
        piece.cell_data["vtkGhostType"] = np.array(ghosts, np.uint8)
        piece.cell_data["material"][np.array(ghosts) > 0] = 9
        texts.append(write(tmp_path / "a.vtu", piece, "SetDataModeToAscii").read_text())
    second = texts[1][texts[1].index("<Piece") :]
    (tmp_path / "a.vtu").write_text(texts[0][: texts[0].index("</UnstructuredGrid>")] + second)
    check(tmp_path / "a.vtu", grid)


def test_what_cannot_be_read_is_refused_by_name(tmp_path, read):
    for name in ("a.vtp", "a.vtk"):
        pv.Plane().save(tmp_path / name)
        with pytest.raises(fh.MeshError, match="(?i)PolyData is unsupported.*Append Datasets"):
            fh.read_mesh(tmp_path / name)
    with pytest.raises(fh.MeshError, match="LZ4.* is unsupported"):
        fh.read_mesh(write(tmp_path / "a.vtu", mixed(), "SetCompressorTypeToLZ4"))
    with pytest.raises(fh.MeshError, match="polygons of VTK type 7 is unsupported"):
        fh.read_mesh(write(tmp_path / "a.vtu", pv.Polygon(fill=True).cast_to_unstructured_grid()))
    huge = "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nSPACING 1 1 1\n"
    with pytest.raises(fh.MeshError, match="limit for a file is 20,000,000"):
        read(huge + "ORIGIN 0 0 0\nDIMENSIONS 99999999999 9999 9999\n", "a.vtk")
