"""Simulate and calibrate growing cell monolayers.

    import cellca_jax as ca
    result = ca.simulate(ca.Colony(), ca.Parameters(v_max=50), replicas=15, seed=1)

Names load when they are first used, so importing the package is quick and starts no device.
"""

from cellca_jax.version import __version__ as __version__


def _attach() -> None:
    """Not on import, so that the command line is soon ready for an interruption."""
    import lazy_loader

    # The names, and where they come from, are listed in __init__.pyi.
    hooks = lazy_loader.attach_stub(__name__, __file__)
    globals().update(zip(("__getattr__", "__dir__", "__all__"), hooks, strict=True))


def __getattr__(name: str) -> object:
    _attach()
    return globals()[name] if name in globals() else __getattr__(name)


def __dir__() -> list[str]:
    _attach()
    return __dir__()
