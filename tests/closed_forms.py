"""The materials of the classical benchmarks of phase change."""

import fvhyst as fh

# Code_Aster's test TTNL02, per unit volume.
ALUMINIUM = fh.Material(
    heat_capacity=(3e6, 2.58e6), conductivity=(210, 95), latent_heat=1.08048e9, melting=660
)

# The solidus, and the two fronts after a day with the wall at -6 and the soil at 4.
LUNARDINI_FRONTS = {-0.1: (0.20906, 0.21625), -1: (0.18093, 0.24971), -4: (0.08129, 0.33380)}


def soil(solidus):
    return fh.Material(
        heat_capacity=690030,
        conductivity=(3.462696, 2.939946, 2.417196),
        latent_heat=1680 * 334560 * 0.1218,
        melting=(solidus, 0),
    )
