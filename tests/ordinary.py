"""Seeded ordinary problems, and relations between their runs that need no reference.

    python tests/ordinary.py FIRST_SEED LAST_SEED

checks a range of seeds, and sums up the errors of the default steps. A problem is a body of unit
size that melts near T = 0 and is driven from x = 0, in units in which heat crosses it in t = 1.
"""

import math
import sys
import warnings
from dataclasses import dataclass, replace

import meshio
import numpy as np
from diffusion import triangulation

import fvhyst as fh

MESHES = ["line", "graded", "sphere", "nodes", "grid", "triangles", "voronoi"]
LAWS = ["sharp", "range", "relay", "loop", "scale", "mixture", "nucleation", "tables"]
DRIVES = ["dirichlet", "film", "sun", "radiation", "channel", "thermostat"]
SIGNALS = ["constant", "pulse", "steps", "ramps", "sine"]
FLOWS = [None, None, None, None, "motion", "seepage", "buoyancy"]
STEPS = [(True, 1), (True, 2), (True, 1), (True, 2), (False, 1), (False, 2)]  # fixed, order
PERIOD, FIXED_STEPS, MOST_PERIODS = 0.5, 12, 2000
INTEGRALS = ("liquid_fraction", "stored_energy")


@dataclass(frozen=True)
class Case:
    """All that is drawn for one seed, and the changes that should leave its answer as it is."""

    seed: int
    mesh: str
    law: str
    drive: str
    signal: str
    far_end: str
    flow: str | None
    fixed: bool
    order: int
    cells: int
    latent: float
    k_ratio: float
    biot: float
    sign: int  # 1 melts a solid, and -1 freezes a liquid
    metal: bool
    source: float
    speed: float
    duration: float
    metre: float = 1.0
    second: float = 1.0
    zero: float = 0.0
    mirrored: bool = False
    idle: bool = False

    @property
    def dim(self):
        return 2 if self.mesh in ("grid", "triangles", "voronoi") else 1


def draw(seed):
    random = np.random.default_rng(seed)

    def one_of(choices):
        return choices[random.integers(len(choices))]

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    case = Case(
        seed,
        *map(one_of, (MESHES, LAWS, DRIVES, SIGNALS, ["none", "film", "fixed"], FLOWS)),
        *one_of(STEPS),
        cells=int(random.integers(10, 25)),
        latent=between(1, 12),
        k_ratio=one_of([1, between(0.3, 3)]),
        biot=between(2, 30),
        sign=one_of([1, -1]),
        metal=random.random() < 0.25,
        source=one_of([0, 0, random.uniform(-1, 1)]),
        speed=between(0.3, 5),
        duration=between(0.4, 2),
    )
    # What fvhyst refuses by name, or what has no meaning, gives way to something plainer.
    if case.dim == 1 and case.drive == "channel":
        case = replace(case, drive="film")
    if (case.flow == "buoyancy" and case.dim == 1) or case.mesh == "sphere":
        case = replace(case, flow=None)
    if case.flow == "motion":
        case = replace(case, metal=False, law="relay" if case.law == "nucleation" else case.law)
    if case.flow in ("motion", "seepage") and case.drive != "thermostat":
        case = replace(case, drive="dirichlet")
    if case.far_end == "none":
        case = replace(case, source=0)
    return case


def mesh_of(case):
    def place(points):
        points = np.array(points, float)
        points[:, 0] = 1 - points[:, 0] if case.mirrored else points[:, 0]
        return points * case.metre

    box, n = [(0, case.metre)] * 2, case.cells // 4 + 2
    edges = np.linspace(0, 1, case.cells + 1) ** (1.5 if case.mesh == "graded" else 1)
    edges = np.sort(place(edges[:, None])[:, 0])
    if case.mesh == "sphere":
        mesh = fh.cartesian(case.cells, (case.metre / 2, 1.5 * case.metre), symmetry="spherical")
    elif case.mesh == "nodes":
        lines = np.c_[: case.cells, 1 : case.cells + 1]
        mesh = fh.Mesh.from_meshio(meshio.Mesh(edges[:, None], [("line", lines)]))
    elif case.mesh == "grid":
        mesh = fh.cartesian((2 * n, n), box)
    elif case.dim == 2:
        points, cells = triangulation(2 * (n // 2), seed=case.seed)
        if case.mesh == "voronoi":
            mesh = fh.voronoi(place(0.06 + 0.88 * points), box)
        else:
            mesh = fh.Mesh.from_meshio(meshio.Mesh(place(points), [("triangle", cells)]))
    else:
        mesh = fh.tensor_grid([edges])

    def depth(x):
        along = x / case.metre - (0.5 if case.mesh == "sphere" else 0)
        return 1 - along if case.mirrored else along

    for name in ("near", "again"):
        mesh = mesh.with_boundary(name, lambda x, *_: depth(x) < 1e-9)
    mesh = mesh.with_boundary("far", lambda x, *_: depth(x) > 1 - 1e-9)
    mesh = mesh.with_region("front", lambda x, *_: depth(x) < 0.6001)
    return mesh.with_region("back", lambda x, *_: depth(x) >= 0.6001)


def point_of(case, depth):
    x = (1 - depth if case.mirrored else depth) + (0.5 if case.mesh == "sphere" else 0)
    return np.array([x, 0.43][: case.dim]) * case.metre


def materials_of(case):
    k, zero = case.metre**2 / case.second, case.zero
    melting, freezing = {
        "sharp": (0, None),
        "nucleation": (0, None),
        "relay": (0.1, -0.1),
        "range": ((-0.15, 0.15), None),
    }.get(case.law, ((-0.05, 0.25), (-0.25, 0.05)))

    def shifted(curve, by):
        return (
            curve if curve is None else tuple(np.add(curve, by)) if np.ndim(curve) else curve + by
        )

    def wax(by):
        return fh.Material(
            heat_capacity=(1, 1.2),
            conductivity=(k, k * case.k_ratio),
            latent_heat=case.latent,
            melting=shifted(melting, by),
            freezing=shifted(freezing, by),
            cycles="scale" if case.law == "scale" else "hold",
            nucleation=zero - 0.2 if case.law == "nucleation" else None,
        )

    material = wax(zero)
    if case.law == "mixture":
        material = fh.Material.mixture([(0.6, material), (0.4, wax(zero + 0.2))])
    if case.law == "tables":
        table = fh.OfTemperature(([zero - 1, zero + 1], [k, k * 1.5]))
        material = replace(material, conductivity=table)
    metal = fh.Material(heat_capacity=2, conductivity=20 * k)
    return {"front": material, "back": metal if case.metal else material}


def problem_of(case):
    metre, second, zero, sign = case.metre, case.second, case.zero, case.sign
    period, film, start = PERIOD * second, case.biot * metre / second, zero - 0.6 * sign

    def schedule(shares, values, **keywords):
        return fh.Schedule(np.multiply(shares, period), zero + sign * np.array(values), **keywords)

    outside = {
        "constant": zero + sign,
        "pulse": schedule([0, 0.3, 0.6, 0.7], [-0.6, 1.5, 1.5, -0.4]),
        "steps": schedule([0, 0.55], [1.2, -0.8], stepwise=True, period=period),
        "ramps": schedule([0, 0.3, 0.7], [0, 1.3, -0.9], period=period),
        "sine": lambda t: zero + sign * (0.2 + math.sin(2 * math.pi * t / period)),
    }[case.signal]
    if case.drive == "thermostat":
        sensor, band = point_of(case, 0.25), (zero - 0.35, zero + 0.45)
        outside = fh.Thermostat(sensor, *band, on=zero + 1.6, off=zero - 1.5)
    near = {
        "dirichlet": [fh.Dirichlet(outside)],
        "sun": [fh.Robin(film, outside), fh.Neumann(0.5 * sign * metre / second)],
        "radiation": [fh.Robin(film, outside), fh.Radiation(0.8, 0.3, "C")],
        "channel": [fh.Channel(outside, 8 * metre**2 / second, film, lambda x, y: y)],
    }.get(case.drive, [fh.Robin(film, outside)])
    direction = (-1 if case.mirrored else 1) * np.eye(case.dim)[0]
    speed = case.speed * metre / second
    flows = {
        "motion": lambda: fh.Motion(speed * direction),
        "seepage": lambda: fh.Seepage(lambda f: speed * (0.01 + f), {"near": metre, "far": 0}, 1.2),
        "buoyancy": lambda: fh.Buoyancy(
            5 * metre**2 / second, 1e3 * case.speed, (0, -metre / second**2)
        ),
    }
    flow = flows[case.flow]() if case.flow else None
    if case.flow in ("motion", "seepage"):
        near = [fh.Dirichlet(outside)]
    boundary = {"near": near}
    if case.far_end != "none":
        boundary["far"] = fh.Dirichlet(start) if case.far_end == "fixed" else fh.Robin(film, start)
    source = {"front": case.source / second} if case.source else None
    if case.idle:
        boundary["again"] = fh.Neumann(0)
        source = (source or {}) | {
            "back": fh.SpaceTime(lambda t, x, *_: 0 * x) if case.fixed else 0
        }
        flow = flow or fh.Motion((0,) * case.dim)
    return fh.PhaseChange(mesh_of(case), materials_of(case), start, None, boundary, source, flow)


def solve(case, **options):
    t_end = case.duration * case.second
    dt, tolerance = t_end / FIXED_STEPS if case.fixed else None, 2e-3
    options = {"order": case.order, "step_tolerance": tolerance, "save_at": [t_end / 2]} | options
    return problem_of(case).solve(t_end, dt, progress=False, **options)


def distance(one, other):
    """The mean difference of two states' enthalpies, whose cells may be in another order."""
    means = [np.sort(state["enthalpy"] - state["enthalpy"].mean()) for state in (one, other)]
    return np.abs(means[0] - means[1]).mean()


def differences(one, other, volume=1.0):
    """Those of the final liquid fraction, and of the stored energy over its range."""
    first, second = one.history, other.history
    energies = first["stored_energy"], second["stored_energy"] / volume
    return max(
        abs(first["liquid_fraction"][-1] - second["liquid_fraction"][-1]),
        abs(energies[0][-1] - energies[1][-1]) / np.abs(energies[0]).max(),
    )


def invariances(case):
    """By how much each change that should not matter changes the run, and by how much it may."""
    run, allowed = solve(case), 1e-4 if case.fixed else 5e-3
    balance = (
        np.abs(run.history["energy_balance"]).max() / np.abs(run.history["stored_energy"]).max()
    )
    found = {
        "energy": (balance, 1e-10),
        "idle": (differences(run, solve(replace(case, idle=True))), allowed),
    }
    if case.drive != "radiation":
        other = solve(replace(case, metre=4.0, second=8.0, zero=16.0))
        found["units"] = (
            differences(run, other, 4.0 ** (3 if case.mesh == "sphere" else case.dim)),
            allowed,
        )
    if case.mesh != "sphere":
        found["mirror"] = differences(run, solve(replace(case, mirrored=True))), allowed
    found["resume"] = differences(run, solve(case, start=run[1])), allowed
    return found


def long_times(case):
    """The same for `steady` or `periodic`, against a long run."""
    problem, comes_to_rest = problem_of(case), case.signal in ("constant", "pulse")
    if case.drive == "thermostat" or case.flow == "buoyancy" or (case.flow and not comes_to_rest):
        return {}
    if comes_to_rest:
        late = problem.solve(3, step_tolerance=5e-5)
        while True:
            earlier, late = (
                late,
                problem.solve(2 * late.final.time, start=late, step_tolerance=5e-5),
            )
            if distance(earlier.final, late.final) < 1e-5:
                return {"steady": (differences(late, problem.steady()), 5e-3)}
    options = {"dt": PERIOD / 10, "order": case.order}
    late = problem.solve(4 * PERIOD, **options)
    while late.final.time < MOST_PERIODS * PERIOD:
        earlier, late = late, problem.solve(late.final.time + 4 * PERIOD, start=late, **options)
        if np.abs(earlier.final["enthalpy"] - late.final["enthalpy"]).max() < 1e-4:
            cycle = problem.periodic(PERIOD, **options)
            gap = np.abs(cycle.final["enthalpy"] - late.final["enthalpy"]).mean()
            return {"periodic": (gap / case.latent, 1e-3)}
    return {}  # the plain run has no cycle either: with nucleation it may take several periods


def default_errors(case):
    """The largest errors of the default's histories over their range, against far finer steps."""
    problem, probes = problem_of(case), {"probe": point_of(case, 0.3)}
    run = problem.solve(case.duration, probes=probes, progress=False).history
    times = run["time"]
    thirds = np.interp(np.arange(1, 3 * len(times) - 3) / 3, np.arange(len(times)), times)
    fine = problem.solve(case.duration, None, thirds, probes=probes, step_tolerance=1e-5).history
    compared = np.ones(len(times), bool)
    if case.drive == "thermostat" and case.flow and case.mesh in ("nodes", "triangles"):
        # It sets the temperature of nodes, so the histories jump where it switches. The slightest
        # shift of that time would count as the whole jump.
        switches = times[:-1][np.diff(run["thermostat[near]"]) != 0]
        compared = np.abs(times[:, None] - switches).min(axis=1, initial=1) > 2e-4
    errors = {}
    for key in (*INTEGRALS, "temperature[probe]"):
        gap = np.abs(run[key] - np.interp(times, fine["time"], fine[key]))[compared].max()
        errors[key] = gap / np.ptp(fine[key]) if gap else 0.0
    return errors


def main(first, last):
    warnings.simplefilter("ignore", fh.Notice)
    errors = {}
    for seed in range(first, last + 1):
        case = draw(seed)
        try:
            found = invariances(case) | long_times(case)
            if case.flow != "buoyancy":
                errors[case] = default_errors(case)
                found |= {key: (errors[case][key], 5e-3) for key in INTEGRALS}
        except fh.Error as error:
            print(f"{error}\n  {case}", flush=True)
            continue
        if wrong := {
            key: f"{gap:.1e}" for key, (gap, allowed) in found.items() if not gap <= allowed
        }:
            print(f"{wrong}\n  {case}", flush=True)
    groups = {"all": errors} | {
        name: [case for case in errors if name in (case.drive, case.flow or "no flow")]
        for name in ("no flow", "thermostat", "motion", "seepage")
    }
    for name, cases in groups.items():
        integrals = np.array([max(errors[case][key] for key in INTEGRALS) for case in cases] or [0])
        probes = np.array([errors[case]["temperature[probe]"] for case in cases] or [0])
        print(
            f"{name}: {len(cases)} cases; integrals {np.mean(integrals <= 2e-3):.1%} within 0.2 %, "
            f"at worst {integrals.max():.2%}; probes {np.quantile(probes, 0.95):.2%} for 95 %, "
            f"at worst {probes.max():.2%}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
