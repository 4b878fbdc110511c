"""Memory laws and materials."""

from fvhyst.hysteresis.curves import Curve
from fvhyst.hysteresis.material import Material

__all__ = ["Curve", "Material"]
