"""Variables: what a cell remembers. Each follows dv = rate dt + noise dW, and is handed on at a division."""

from jax import Array

from cellca_jax.core.bits import FOR_VARIABLES, to_normal
from cellca_jax.core.context import CellView, Columns, Tick
from cellca_jax.core.sensing import senses

_PURPOSES_PER_VARIABLE = 8
# For each variable, these are the purposes of its random numbers.
NOISE, SEEDED, KEPT, GIVEN = range(0, _PURPOSES_PER_VARIABLE, 2)


def _having(role: str, tick: Tick) -> list[str]:
    return [name for name in tick.outline.variables if tick.outline.named(f"{role} {name}")]


def _uniform(purpose: int, name: str, cells: CellView, tick: Tick) -> Array:
    first = FOR_VARIABLES + _PURPOSES_PER_VARIABLE * tick.outline.variables.index(name)
    return tick.own_uniform(first + purpose, cells)


def changing(tick: Tick) -> list[str]:
    """Those that change between divisions."""
    return list(dict.fromkeys(_having("rate", tick) + _having("noise", tick)))


def advanced(cells: CellView, days: Array, tick: Tick, guessed_with: Array | None = None) -> Columns:
    """By Heun's method: the mean of the rates at the start, and where those would lead.

    If the step before was `guessed_with` older maps, this one first makes up for that.
    """
    value, ahead = senses(cells, tick), {name: cells.column(name) for name in changing(tick)}
    if guessed_with is not None:
        guess = senses(cells, tick._replace(maps=guessed_with))
        for name in _having("rate", tick):
            ahead[name] += (value(f"rate {name}", {}) - guess(f"rate {name}", {})) * days
    start = dict(ahead)
    for name in _having("noise", tick):
        normal = tick.mark(to_normal(_uniform(NOISE, name, cells, tick), tick.mark))
        ahead[name] += value(f"noise {name}", {}) * days**0.5 * normal
    at_first = {name: value(f"rate {name}", start) for name in _having("rate", tick)}
    trial = ahead | {name: ahead[name] + rate * days for name, rate in at_first.items()}
    return ahead | {
        name: ahead[name] + (rate + value(f"rate {name}", trial)) * (days / 2)
        for name, rate in at_first.items()
    }


def drawn(role: str, name: str, purpose: int, cells: CellView, tick: Tick) -> Array:
    """A variable's value by its formula `start` or `daughters`."""
    uniform, for_normal = (_uniform(purpose + more, name, cells, tick) for more in (0, 1))
    return senses(cells, tick)(
        f"{role} {name}", {"uniform": uniform, "normal": to_normal(for_normal, tick.mark)}
    )


def of_daughter(mother: CellView, area: Array, purpose: int, tick: Tick) -> Columns:
    """Each formula sees the mother's variables, and the daughter's own area."""
    cells = mother._replace(area=area)
    return {name: drawn("daughters", name, purpose, cells, tick) for name in _having("daughters", tick)}
