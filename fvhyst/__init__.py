"""Finite volumes for PDEs with hysteresis.

The names are listed in `__init__.pyi`. They load on first use, so that `import fvhyst.assembly`
stays free of numba and VTK.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
