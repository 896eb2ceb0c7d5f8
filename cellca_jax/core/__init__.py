"""The automaton as pure JAX functions, for loops of your own.

system = core.System(ca.Disc(radius=630), days=3)
state = system.init(key, system.values)
state = system.step(state, system.values)
seen = system.observe(state)
"""

import lazy_loader

# JAX loads with the first name that is used, since the sequential engine does without it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
