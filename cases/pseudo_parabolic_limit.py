"""The pseudo-parabolic equation for phi = u^3 - u against the relay model, as nu tends to zero.

Equation (3) of Belin et al. (2024), who state the limit but do not compute it. The data are ours:
a front that stands, one that melts, and smooth data that cross the range where phi falls.
"""

import _belin
import numpy as np

import fvhyst as fh
from fvhyst import plotting

CUBIC = fh.Material.cubic()
DATA = {
    "standing front": lambda x: np.where(x < 0.5, 0.8, -0.8),
    "melting front": lambda x: np.where(x < 0.5, 1.6, -1.0),
    "unstable data": lambda x: 0.2 + 1.2 * np.cos(np.pi * x),
}
T_END = 0.02


def compare(mesh, initial, viscosities, top, bottom):
    u = initial(mesh.centers[:, 0])
    # Where phi falls, the relay starts from the mixture with the same u and v = phi(u).
    v = CUBIC.phi(u)
    solid, liquid = CUBIC.solid_enthalpy(v), CUBIC.liquid_enthalpy(v)
    phase = CUBIC.project(v, (u - solid) / (liquid - solid))
    relay = fh.PhaseChange(mesh, CUBIC, v, phase).solve(T_END, T_END / 400)
    states = {}

    def solve(nu):
        problem = fh.PseudoParabolic(mesh, CUBIC.phi, nu, u)
        states[nu] = problem.solve(T_END, step_tolerance=1e-4).final
        return states[nu]

    table = fh.convergence(
        solve, viscosities, {"u": relay.final["enthalpy"], "v": relay.final["temperature"]}
    )
    for ax, field, limit in ((top, "u", "enthalpy"), (bottom, "v", "temperature")):
        for nu in (viscosities[0], viscosities[-1]):
            states[nu].plot(field, ax, label=f"nu = {nu:g}", linewidth=0.8)
        relay.final.plot(limit, ax, label="relay", color="black", linestyle="--")
    return dict(table.errors)


def main(cells=250, viscosities=(1e-2, 1e-3, 1e-4, 1e-5), paper=False):
    mesh = fh.cartesian(1000 if paper else cells, (0, 1))
    figure, axes = plotting.figure(2, len(DATA))
    found = {}
    for (top, bottom), (name, initial) in zip(axes.T, DATA.items(), strict=True):
        print(f"{name}: L1 distance from the relay solution at t = {T_END}; the size is nu.")
        found[name] = compare(mesh, initial, viscosities, top, bottom)
        top.set_title(f"{name}, t = {T_END}")
    print("Wrote", plotting.save(figure, "out/pseudo_parabolic_limit.png"))
    return found


if __name__ == "__main__":
    _belin.command(main, __doc__)
