"""Division, death and switching compete: in a draw, one random number picks at most one for a cell.

All three are rare. So a layout draws a few candidates, by a chance that no cell exceeds, and shows them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.core.bits import FOR_FURTHER_SWITCH, FOR_SWITCH
from cellca_jax.core.context import CellView, Columns, Tick
from cellca_jax.core.processes import die, divide, switch, variables
from cellca_jax.core.rates import SECOND_ORDER
from cellca_jax.model.columns import STAGE, set_at


class Fate(NamedTuple):
    """What becomes of the candidates."""

    area: Array  # Afterwards; 0 for the dead.
    given: Array  # The area of the other daughter; 0 without a division.
    dies: Array | None
    type: Array  # Afterwards.
    changes: Columns  # Of the cell, or of both daughters.
    of_given: Columns  # Where the other daughter differs.

    def marked(self, tick: Tick) -> "Fate":
        parts = "given", "dies", "changes", "of_given"
        return self._replace(**{name: tick.mark(getattr(self, name)) for name in parts})


class _Chances(NamedTuple):
    """As running sums."""

    to_advance: Array
    or_die: Array
    or_switch: Array


def _chances(cells: CellView, tick: Tick, asks_again: bool = False) -> _Chances:
    advancing, dying = divide.chance(cells, tick), die.chance(cells, tick)
    leaving, gain = dying + switch.chance(cells, tick), divide.gain_per_stage(cells, tick)
    following = divide.next_chance(cells, advancing, tick)
    # A cell divides once at most in a draw, but its daughters could divide again.
    second_order = (gain * (2 * following - advancing) - leaving) * SECOND_ORDER
    to_advance = advancing * (1 + (second_order - following if asks_again else second_order))
    # Those that leave are of a population that changes within the draw.
    midway = 1 + (gain * advancing - leaving) / 2
    return _Chances(to_advance, to_advance + dying * midway, to_advance + leaving * midway)


def _after_switching(cells: CellView, where: Array, chances: _Chances, tick: Tick) -> _Chances:
    """A cell that switches has half the draw left, on average, for a further fate as its new type.

    The chances of those take up the start of the stretch that its number fell into.
    """
    start, length = chances.or_die, chances.or_switch - chances.or_die
    later = (start + length * chance / 2 for chance in _chances(cells, tick))
    return _Chances(*jax.tree.map(lambda new, old: jnp.where(where, new, old), [*later], [*chances]))


def decide(
    found: CellView,
    is_candidate: Array,
    for_fate: Array,
    for_share: Array,
    tick: Tick,
    asks_again: bool = False,
) -> Fate:
    """`for_fate` and `for_share` are uniform random numbers.

    A layout that `asks_again` shows one of each two daughters in the draw of their birth. That is truer
    than to count a second division to a mother, which halves too large a cell.
    """
    outline, lives = tick.outline, is_candidate & (found.area > 0)
    cells = found._replace(area=jnp.maximum(found.area, 1).astype(jnp.float32))
    draw, chances = for_fate * tick.rates.candidate_chance, _chances(cells, tick, asks_again)

    def falls(low: Array, high: Array) -> Array:
        return lives & (draw >= low) & (draw < high)

    if outline.switches:
        switches = tick.mark(falls(chances.or_die, chances.or_switch))
        cells = switch.switched(cells, switches, FOR_SWITCH, tick)
        chances = _after_switching(cells, switches, chances, tick)
        cells = switch.switched(cells, falls(chances.or_die, chances.or_switch), FOR_FURTHER_SWITCH, tick)

    dies = falls(chances.to_advance, chances.or_die) if outline.is_mortal else None
    advances, is_last = lives & (draw < chances.to_advance), divide.is_in_last_stage(cells, tick)
    divides = advances & is_last & (found.area > 1)
    given = jnp.where(divides, divide.daughter_area(cells, for_share, tick), 0).astype(found.area.dtype)
    if outline.has_stages:
        cells = cells.changed({STAGE.name: cells.column(STAGE) + 1}, advances & jnp.logical_not(is_last))
    cells = cells.changed(set_at("at_division", outline.columns), divides)
    of_given = variables.of_daughter(cells, given, variables.GIVEN, tick)
    of_given = {name: jnp.broadcast_to(values, given.shape) for name, values in of_given.items()}
    cells = cells.changed(variables.of_daughter(cells, cells.area - given, variables.KEPT, tick), divides)

    area = found.area - given if dies is None else jnp.where(dies, 0, found.area - given)
    return Fate(area, given, dies, cells.own(range(outline.types)), dict(cells.changes), of_given)
