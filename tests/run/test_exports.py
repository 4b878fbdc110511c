"""Results in pandas, in xarray and in a notebook."""

import copy
import pickle
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import fvhyst as fh

pd = pytest.importorskip("pandas")
pytest.importorskip("xarray")

PLAIN = fh.Material(heat_capacity=1, conductivity=1)
GRID = fh.cartesian((4, 3), ((0, 4), (0, 6)))
NAME = "<script>$x$ & 'y'</script>"


def run(mesh=GRID, **options):
    problem = fh.PhaseChange(mesh, PLAIN, lambda *x: x[0] + 10 * x[-1])
    return problem.solve(7200, 1800, [3600], **options)


def test_a_history_as_a_dataframe():
    history = run(probes={"core": (1, 1)}).history
    frame = history.to_pandas()
    assert (frame.index.name, frame.index.tolist()) == ("time", [0, 1800, 3600, 5400, 7200])
    assert list(frame) == list(history)[1:]
    assert frame["temperature[core]"].tolist() == history["temperature[core]"].tolist()
    pd.testing.assert_frame_equal(pd.DataFrame(history).set_index("time"), frame)
    frame.iloc[0] = -1
    assert history["dt"][0] == 0


def test_a_history_stays_as_it_is():
    history = run().history
    for change in (lambda: history.pop("dt"), history.clear, lambda: history.update(dt=0)):
        with pytest.raises(TypeError, match="cannot be changed"):
            change()
    for twin in (copy.deepcopy(history), pickle.loads(pickle.dumps(history))):
        assert (twin == history, twin != history) == (True, False)
    assert (history.get("nothing"), "nothing" in history, "dt" in history) == (None, False, True)


def test_dates_follow_summer_time():
    result, origin = run(), pd.Timestamp("2024-03-31 01:00", tz="Europe/Berlin")
    index = result.history.to_pandas(origin=origin).index
    assert (index.name, index.hour.tolist()) == ("time", [1, 1, 3, 3, 4])
    assert result.to_xarray(origin=origin)["time"].dt.hour.values.tolist() == [0, 1, 2]
    assert result.history.to_pandas(origin="2024-01-01").index[2] == pd.Timestamp("2024-01-01 1:00")


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_grid_has_a_dimension_for_each_axis(dim, tmp_path):
    mesh = fh.tensor_grid([[0, 1, 3, 4], [0, 2, 3], [1, 2, 4, 5, 8]][:dim])
    result = run(mesh, extra_fields=["heat_flux"], output=tmp_path / "run.pvd")
    data, axes = fh.load(result.path).to_xarray(), tuple("xyz"[:dim])
    assert data["temperature"].dims == ("time", *axes)
    assert data["heat_flux"].dims == ("time", *axes, "component")
    assert data["time"].values.tolist() == [0, 3600, 7200]
    assert abs(data["temperature"][0] - data["x"] - 10 * data[axes[-1]]).max() < 1e-12
    flux = data["heat_flux"].sel(time=3600, component=axes[-1])
    assert flux.values.ravel().tolist() == result[1]["heat_flux"][:, -1].tolist()
    means = data["temperature"].weighted(data["volume"]).mean(axes)
    assert means.values == pytest.approx(means.values[0])


def test_any_other_mesh_has_cells():
    carved = GRID.with_region("corner", lambda x, y: x + y < 2).without("corner")
    data = run(carved).to_xarray("temperature")
    assert (list(data), dict(data.sizes)) == (["temperature"], {"time": 3, "cell": 11})
    assert abs(data["temperature"][0] - data["x"] - 10 * data["y"]).max() < 1e-12
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'phase'"):
        run().to_xarray("phaes")


def test_neither_library_is_needed(monkeypatch):
    code = (
        "import sys, fvhyst as fh, fvhyst.run; fh.Schedule([0, 1], [0, 1]); "
        "sys.exit('pandas' in sys.modules or 'xarray' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    result = run()
    for name, export in (("xarray", result.to_xarray), ("pandas", result.history.to_pandas)):
        monkeypatch.setitem(sys.modules, name, None)
        with pytest.raises(fh.MissingExtraError, match=f'extra "{name}"'):
            export()


def shown(thing):
    """The rows of a notebook's tables. A name that is not escaped would turn into a tag."""
    page = ElementTree.fromstring(f"<div>{thing._repr_html_()}</div>")
    assert {node.tag for node in page.iter()} <= {"div", "table", "caption", "tr", "th", "td"}
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_notebook_tables():
    mesh = GRID.with_region(NAME, lambda x, y: x < 1)
    assert shown(mesh)[1:3] == [["region", NAME, "3", "6"], ["boundary", "xmin", "3", "6"]]
    wax = fh.Material(heat_capacity=2, conductivity=lambda f: 1 + f, latent_heat=9, melting=(1, 2))
    assert ["melting", "(1, 2)"] in shown(wax)
    assert shown(fh.Material.mixture([(0.5, wax), (0.5, PLAIN)]))[2] == ["0.5", repr(PLAIN)]
    result = run(mesh, probes={NAME: (0.5, 1)})
    assert [f"temperature[{NAME}]", "10.5"] in [row[:2] for row in shown(result)]
    assert len(shown(run(probes=dict.fromkeys("abcdefghijklmnopqrstuvwxyz", (1, 1))))) == 22


def test_the_notebook_table_of_a_fit():
    def model(**given):
        problem = fh.PhaseChange(GRID, PLAIN, 0, source=given[NAME])
        return problem.solve(3, 1, probes={NAME: (1, 1)})

    readings = pd.Series([0, 2.1, 3.9, 6], pd.date_range("2024-01-01", periods=4, freq="s"))
    rows = shown(fh.fit(model, {NAME: 1}, {f"temperature[{NAME}]": readings}))
    assert (rows[1][0], float(rows[1][1])) == (NAME, pytest.approx(27.9 / 14, abs=0.01))
    assert rows[3][::2] == [f"temperature[{NAME}]", "4"]
