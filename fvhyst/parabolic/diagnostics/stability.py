"""How two solutions differ: Lemma 4.4, Proposition 4.5 and section 6.3."""

from itertools import pairwise
from typing import Any

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints, finite
from fvhyst.errors import InputError
from fvhyst.mesh import Mesh
from fvhyst.parabolic.diagnostics import _reading
from fvhyst.parabolic.diagnostics._reading import Materials, Part
from fvhyst.run import Result

_UNIFORM = 1e-6  # relative; centres and transmissibilities that agree to this count as the same


def distance(first: Result, second: Result, material: Materials) -> Floats:
    """N(t) of section 6.3, at each saved time of two runs.

    It is the integral of ``(1 - b) |D kappa0| + b |D kappa1| + c |D phase|``, where D is the
    difference between the runs, b their mean phase and c their mean of ``kappa1 - kappa0``. For
    parallel branches it must not rise: that is L1 contraction.
    """
    _reading.check(first, second, steps=False)
    split = _reading.parts(material, first, second)
    return np.array(
        [
            sum(_distance(part, *part.read(one), *part.read(other)) for part in split)
            for one, other in zip(first, second, strict=True)
        ]
    )


def gronwall_bound(first: Result, second: Result, material: Materials) -> Floats:
    """The bound on `distance`, ``N(0) exp(2 integral of max |d log(c) / dt|)``, at each time.

    Section 6.3 derives it for the equation, not for the scheme. For parallel branches it is N(0).
    """
    _reading.check_scheme(first, second)
    split = _reading.parts(material, first, second)
    start = sum(_distance(part, *part.read(first[0]), *part.read(second[0])) for part in split)

    def logarithms(index: int) -> Floats:
        states = first[index], second[index]
        gaps = [
            sum(part.gap(part.read(state)[0]) for state in states) / 2
            for part in split
            if part.transition is not None
        ]
        c = np.concatenate([[1.0], *gaps])
        if c.min() <= 0:
            raise InputError(
                f"The bound needs the liquid's enthalpy above the solid's, but at t = "
                f"{states[0].time:g} their difference is {c.min():g}."
            )
        return np.log(c)

    rates = [np.abs(new - old).max() for old, new in pairwise(map(logarithms, range(len(first))))]
    with np.errstate(over="ignore"):
        return start * np.exp(2 * np.cumsum([0.0, *rates])) if start else np.zeros(len(first))


def translation_distance(result: Result, material: Materials, shift: Any) -> Floats:
    """The `distance` from each saved state to its translate: the left side of (33).

    For parallel branches it must not rise (Proposition 4.5). `shift` is a vector that maps the
    periodic mesh onto itself, such as the one from a centre to its neighbour's.
    """
    _reading.check(result, steps=False)
    part, *others = _reading.parts(material, result)
    if others:
        raise InputError("The translation estimate is for one material, but there are several.")
    target = _translation(result.mesh, shift)[part.cells]
    return np.array(
        [
            _distance(
                part,
                *(state[name][part.cells] for name in ("temperature", "phase")),
                *(state[name][target] for name in ("temperature", "phase")),
            )
            for state in result
        ]
    )


def hilpert_residual(first: Result, second: Result, material: Materials) -> Floats:
    """For each step of two runs, the largest excess in Lemma 4.4; it must not be positive.

    With D the difference between the runs, the excess is
    ``|D phase_new| - |D phase_old| - (D phase_new - D phase_old) sign(D temperature_new)``.
    The lemma needs curves without jumps, such as any `eps` above zero gives.
    """
    _reading.check_scheme(first, second)
    for part in _reading.parts(material, first, second):
        for curve in (part.material.melting_curve, part.material.freezing_curve):
            if curve is not None and not np.diff(curve.temperatures).all():
                raise InputError(
                    "Hilpert's inequality does not hold on a sharp threshold. Solve with a "
                    "material that has eps > 0, or that melts and freezes over ranges."
                )
    differences = (
        (one["temperature"] - other["temperature"], *map(_reading.piece_phase, (one, other)))
        for one, other in zip(first, second, strict=True)
    )
    excess = []
    for (_, *old), (warmer, *new) in pairwise(differences):
        before, after, sign = old[0] - old[1], new[0] - new[1], np.sign(warmer)
        rise = np.abs(after) - np.abs(before)
        excess.append((rise - (after - before) * sign[first.mesh.pieces.cells]).max())
    return np.array(excess)


def _distance(part: Part, v1: Floats, phase1: Floats, v2: Floats, phase2: Floats) -> float:
    mean = (phase1 + phase2) / 2
    terms = (1 - mean) * np.abs(part.solid(v1) - part.solid(v2))
    terms += mean * np.abs(part.liquid(v1) - part.liquid(v2))
    terms += (part.gap(v1) + part.gap(v2)) / 2 * np.abs(phase1 - phase2)
    return float(part.volumes @ terms)


def _translation(mesh: Mesh, shift: Any) -> Ints:
    """The control volume that each is moved onto."""
    shift = finite("shift", shift).ravel()
    if shift.size != mesh.dim:
        raise InputError(f"shift must be a vector of {mesh.dim} lengths, not {shift.tolist()}.")
    for axis, length, periodic in zip("xyz", shift, mesh.periodic, strict=False):
        if length and not periodic:
            raise InputError(
                f"shift moves along {axis}, where the mesh is not periodic. Use "
                "fh.cartesian(..., periodic=True) or fh.hexagonal."
            )
    target, matrix = mesh.locate(mesh.centers + shift), assembly.stiffness(mesh)
    # Away from the seams a centre must land on a centre, and the faces must follow.
    miss = np.abs(mesh.centers[target] - mesh.centers - shift)
    landed = (miss.min(axis=0) <= _UNIFORM * np.ptp(mesh.centers, axis=0)).all()
    if not landed or abs(matrix[target][:, target] - matrix).max() > _UNIFORM * matrix.max():
        raise InputError(
            f"shift = {shift.tolist()} does not map the mesh onto itself. Take the vector between "
            "two centres of a mesh whose cells are all alike."
        )
    return target
