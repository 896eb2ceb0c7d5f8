"""Simulate and calibrate growing cell monolayers.

    import cellca_jax as ca
    result = ca.simulate(ca.Colony(), ca.Parameters(v_max=50), replicas=15, seed=1)

Names load when they are first used, so importing the package is quick and starts no device.
"""

import lazy_loader

from cellca_jax.version import __version__ as __version__

# The names, and where they come from, are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
