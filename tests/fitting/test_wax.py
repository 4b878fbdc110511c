"""Fits of a wax in a tube, to records that are simulated from known values."""

import fit_wax
import numpy as np
import pytest

import fvhyst as fh

TRUTH = {"latent_heat": 210e3, "melting": 36, "freezing": 33}
START = {"latent_heat": 170e3, "melting": 38, "freezing": 31}
MESH = fh.cartesian(5, (0, 0.008), symmetry="cylindrical")
CORE = "temperature[core]"


def tube(dt=120, heat_capacity=2000, density=800, **wax):
    """The case's tube, coarser and with sharp thresholds."""
    wax = fh.Material(heat_capacity=heat_capacity, conductivity=0.2, density=density, **TRUTH | wax)
    problem = fh.PhaseChange(MESH, wax, temperature=20, boundary={"xmax": fit_wax.BATH})
    return problem.solve(3600, dt, probes={"core": 0})


def record(seed, end=3600, **truth):
    history, times = tube(**truth).history, np.arange(0, end + 1, 30)
    exact = np.interp(times, history["time"], history[CORE])
    return {CORE: (times, exact + np.random.default_rng(seed).normal(0, 0.2, times.size))}


def misses(found, names=TRUTH):
    """In standard errors."""
    return np.array([(found.values[name] - TRUTH[name]) / found.errors[name] for name in names])


@pytest.mark.slow
def test_the_case_recovers_the_wax(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = fit_wax.main()
    assert np.abs(misses(found)).max() < 3
    assert found.values == pytest.approx(TRUTH, rel=0.005)
    assert found.rms[CORE] == pytest.approx(0.2, rel=0.1)
    assert (tmp_path / "out" / "fit_wax.png").exists()


def test_a_start_without_hysteresis_gets_past_impossible_materials():
    tried = []

    def model(**wax):
        tried.append(wax["freezing"] - wax["melting"])
        return tube(**wax)

    found = fh.fit(model, START | {"melting": 30, "freezing": 30}, record(0))
    assert max(tried) > 0
    assert np.abs(misses(found)).max() < 3


def test_heating_alone_does_not_determine_freezing():
    with pytest.warns(fh.Notice, match="freezing has no effect"):
        found = fh.fit(tube, START, record(0, end=1800))
    assert found.undetermined == ("freezing",)
    assert np.abs(misses(found, ["latent_heat", "melting"])).max() < 3


def test_temperatures_do_not_tell_density_from_heat_per_mass():
    start = {"latent_heat": 170e3, "heat_capacity": 1500, "density": 900, "melting": 37}
    with pytest.warns(fh.Notice, match="can be traded against"):
        found = fh.fit(tube, start, record(0))
    assert found.undetermined == ("latent_heat", "heat_capacity", "density")
    per_volume = found.values["latent_heat"] * found.values["density"]
    assert per_volume == pytest.approx(210e3 * 800, rel=0.01)


@pytest.mark.slow
def test_adaptive_steps_do_not_spoil_a_fit():
    found = fh.fit(lambda **wax: tube(None, **wax), {"latent_heat": 170e3}, record(0, dt=None))
    assert abs(misses(found, ["latent_heat"])) < 3
    assert found.errors["latent_heat"] < 0.005 * TRUTH["latent_heat"]


@pytest.mark.slow
def test_the_truth_lies_within_two_standard_errors_as_often_as_it_should():
    found = np.array([misses(fh.fit(tube, START, record(seed))) for seed in range(20)])
    inside, size = (np.abs(found) < 2).sum(axis=0), np.sqrt(np.mean(found**2))
    print(f"Within two errors: {inside} of 20. The misses are {size:.2f} errors, rms.")
    assert inside.min() >= 17  # 95 % of 20 falls below 17 once in 60 times
    assert 0.7 < size < 1.3  # so the errors are not too large either


@pytest.mark.slow
def test_a_heat_flux_meter_gives_the_properties_of_a_slab():
    weather = fh.Robin(20, lambda t: 20 + 10 * np.sin(2 * np.pi * t / 86400))
    walls = {"xmin": weather, "xmax": fh.Robin(8, 20)}

    def slab(k, c, **steps):
        concrete = fh.Material(heat_capacity=c, conductivity=k, density=2400)
        problem = fh.PhaseChange(fh.cartesian(20, (0, 0.1)), concrete, 20, boundary=walls)
        return problem.solve(2 * 86400, **steps)

    truth, times = slab(1.8, 1000, dt=120, order=2).history, 3600.0 * np.arange(1, 48)
    surface = np.interp(times, truth["time"], truth["surface_temperature[xmax]"])
    flux = 8 * (20 - surface) + np.random.default_rng(0).normal(0, 0.04, times.size)
    found = fh.fit(
        lambda k, c: slab(k, c), {"k": 1.5, "c": 900}, {"heat_flow[xmax]": (times, flux)}
    )
    assert found.values == pytest.approx({"k": 1.8, "c": 1000}, rel=0.02)
