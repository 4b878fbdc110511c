"""Measured ground temperatures: fit one year, and predict the next.

The readings and the soil are those of the example site of the GIPL permafrost model
(github.com/Elchin/GIPL, mesres.txt, MIT licence).
"""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest

import fvhyst as fh

DAY = 86400
DEPTHS = [0, 0.087, 0.137, 0.213, 0.289, 0.363, 0.44, 0.517, 0.594, 0.745, 0.89, 1.11]
# Down to; water, and a and b of the unfrozen water a |T|^b; C and k, each frozen and thawed.
LAYERS = [
    (0.21, 0.39, 0.07, -0.19, (1.6e6, 2.0e6), (2.05, 1.05)),
    (0.36, 0.41, 0.001, -0.9, (2.4e6, 2.6e6), (2.03, 0.812)),
    (0.96, 0.38, 0.06, -0.6, (2.4e6, 2.6e6), (2.13, 1.21)),
    (1.11, 0.35, 0.06, -0.324, (2.0e6, 2.9e6), (2.52, 1.42)),
]
PUBLISHED = {
    f"{state}{i}": k
    for i, layer in enumerate(LAYERS[:3])
    for state, k in zip(("frozen", "thawed"), layer[-1], strict=True)
}
PROBES = {f"{depth} m": depth for depth in DEPTHS[1:-1]}
SOILS = [
    fh.Material.soil(water=water, power_law=(a, b), heat_capacity=capacity)
    for _, water, a, b, capacity, _ in LAYERS
]


def ground(readings, conductivities, days=1):
    """A run in steps of so many days, driven by the top and the bottom sensor."""
    mesh, materials, top = fh.cartesian(37, (0, 1.11)), {}, 0
    for i, (bottom, *_, (frozen, thawed)) in enumerate(LAYERS):
        mesh = mesh.with_region(i, lambda x, top=top, bottom=bottom: (x > top) & (x < bottom))
        pair = conductivities.get(f"frozen{i}", frozen), conductivities.get(f"thawed{i}", thawed)
        materials[i], top = dataclasses.replace(SOILS[i], conductivity=pair), bottom
    times = DAY * np.arange(len(readings))
    ends = {"xmin": readings[:, 0], "xmax": readings[:, -1]}
    problem = fh.PhaseChange(
        mesh,
        materials,
        temperature=lambda x: np.interp(x, DEPTHS, readings[0]),
        boundary={name: fh.Dirichlet(fh.Schedule(times, end)) for name, end in ends.items()},
    )
    return problem.solve(times[-1], dt=days * DAY, probes=PROBES)


def miss_after_a_year(readings, conductivities):
    history = ground(readings, conductivities).history
    computed = np.column_stack([history[f"temperature[{name}]"] for name in PROBES])
    return np.sqrt(np.mean((computed - readings[:, 1:-1])[365:] ** 2))


@pytest.mark.slow
def test_permafrost_fitted_on_one_year_is_predicted_in_the_next():
    if "FVHYST_SAMPLES" not in os.environ:
        pytest.skip("needs the folder FVHYST_SAMPLES")
    readings = np.loadtxt(Path(os.environ["FVHYST_SAMPLES"]) / "permafrost_temperatures.txt")
    assert readings.shape == (757, 12)
    year = readings[:365]
    measured = {
        f"temperature[{name}]": (DAY * np.arange(0, 365, 4), year[::4, 1 + i])
        for i, name in enumerate(PROBES)
    }
    found = fh.fit(lambda **k: ground(year, k, days=4), PUBLISHED, measured)  # to save time
    before, after = (miss_after_a_year(readings, k) for k in (PUBLISHED, found.values))
    print(found, f"{found.runs} runs; {before:.3f} K before, {after:.3f} K after", sep="\n")
    assert after < 0.45 < before
