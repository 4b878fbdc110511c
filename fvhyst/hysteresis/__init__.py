"""Memory laws and materials."""

from fvhyst.hysteresis.curves import Curve
from fvhyst.hysteresis.material import Material
from fvhyst.hysteresis.operators import gamma_eps, phi_eps, play, relay

__all__ = ["Curve", "Material", "gamma_eps", "phi_eps", "play", "relay"]
