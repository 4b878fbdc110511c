"""Memory laws and materials."""

from fvhyst.hysteresis.curves import Curve
from fvhyst.hysteresis.material import Material
from fvhyst.hysteresis.operators import follow, gamma_eps, phi_eps, play, preisach, relay

__all__ = ["Curve", "Material", "follow", "gamma_eps", "phi_eps", "play", "preisach", "relay"]
