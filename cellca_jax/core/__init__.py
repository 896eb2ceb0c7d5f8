"""The automaton as JAX functions, for loops and losses of your own.

system = core.System(ca.Disc(radius=630), days=3)
state = system.init(key, system.values)
state = system.step(state, system.values)
seen = system.observe(state)
means = core.expected(system, times=[1, 2])({"alpha": 1.3}, key)

Like the top of the package, this file only shows public names. No module takes one from here.
"""

from importlib import import_module

# Each loads when it is first used, since the sequential engine does without JAX.
_HOMES = {
    "Expected": "cellca_jax.api.expecting",
    "State": "cellca_jax.core.state",
    "System": "cellca_jax.core.system",
    "expected": "cellca_jax.api.expecting",
}
__all__ = ["Expected", "State", "System", "expected"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
