"""A wax's latent heat and both thresholds, from a thermocouple in a tube that is dipped in a hot
bath and then in a cold one. The record is simulated, with noise and a gap. SI units, Celsius.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

TUBE = fh.cartesian(16, (0, 0.008), symmetry="cylindrical")
BATH = fh.Robin(60, fh.Schedule([0, 1800], [55, 15], stepwise=True))
TRUTH = {"latent_heat": 210e3, "melting": 36.0, "freezing": 33.0}


def tube(latent_heat, melting, freezing):
    wax = fh.Material(
        heat_capacity=2000,
        conductivity=0.2,
        density=800,
        latent_heat=latent_heat,
        melting=melting,
        freezing=freezing,
        eps=0.5,
    )
    problem = fh.PhaseChange(TUBE, wax, temperature=20, boundary={"xmax": BATH})
    return problem.solve(3600, dt=20, probes={"core": 0})


def record(seed):
    """What a logger would hold: a reading every 20 s, with 0.2 K of noise."""
    history = tube(**TRUTH).history
    times = history["time"]
    values = history["temperature[core]"] + np.random.default_rng(seed).normal(0, 0.2, times.size)
    values[(times > 500) & (times < 700)] = np.nan
    return times, values


def main(seed=0):
    start = {"latent_heat": 150e3, "melting": 40, "freezing": 30}
    found = fh.fit(tube, start, {"temperature[core]": record(seed)})
    print(found)
    print("The truth:", TRUTH)
    plotting.set_units(temperature="C", time="min")
    print("Wrote", plotting.save(found.plot(), "out/fit_wax.png"))
    return found


if __name__ == "__main__":
    main()
