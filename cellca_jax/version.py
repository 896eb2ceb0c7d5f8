__version__ = "0.2.0"

# It wrote format 1, whose checkpoints and configs name no version.
FIRST_VERSION = "0.1.0"
# The versions in which a seed gives the JAX engines the same cells as in this one.
_SAME_NUMBERS = (__version__,)


def draws_as_today(version: str, engine: str) -> bool:
    return engine == "sequential" or version in _SAME_NUMBERS
