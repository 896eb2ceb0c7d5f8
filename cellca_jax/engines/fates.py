"""What becomes of a cell that is drawn as a candidate: it may pass a stage, divide, die or switch."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines import sensing
from cellca_jax.engines.context import Tick
from cellca_jax.engines.discrete import SLOW_PERIOD, nearest
from cellca_jax.engines.sensing import Cells
from cellca_jax.model.traits import ONE_STAGE, stage_of, switched, type_of

# A cell meets one fate at most in a draw, but its daughters could meet more. With this weight of the
# second-order term, a draw equals three of the paper's steps. Without, a colony is 3% short by day 10.
_SECOND_ORDER = (SLOW_PERIOD - 1) / (2 * SLOW_PERIOD)


class Fate(NamedTuple):
    """An engine splits, removes and relabels by this."""

    divides: Array
    given: Array  # If so, the area of one daughter.
    dies: Array | None
    traits: Array | None  # Afterwards, and of both daughters.


class _Chances(NamedTuple):
    """Running sums, so that one random number picks at most one."""

    to_advance: Array
    or_die: Array
    or_switch: Array


def _chances(cells: Cells, tick: Tick) -> _Chances:
    own, outline = tick.rates.of_type, tick.context.outline

    def dose(rule: str, top: Array | None, of: Cells = cells) -> Array:
        return cells.own(top) * sensing.trial_share(rule, of, tick)

    advancing = dose("division", own.division_dose)
    daughter = cells._replace(area=cells.area / 2)
    following, gain = dose("division", own.division_dose, daughter), jnp.float32(1)
    if outline.has_stages:
        following, gain = (
            jnp.where(cells.own(own.last_stage) > 0, advancing, following),
            cells.own(own.multiplying),
        )
    dying = dose("death", own.death_dose) if outline.is_mortal else 0.0
    switching = dose("switch", own.switch_dose) if outline.switches else 0.0
    leaving = dying + switching
    to_advance = advancing * (1 + (gain * (2 * following - advancing) - leaving) * _SECOND_ORDER)
    # Those that leave are of a population that changes within the draw.
    midway = 1 + (gain * advancing - leaving) / 2
    return _Chances(to_advance, to_advance + dying * midway, to_advance + leaving * midway)


def _daughter_area(cells: Cells, uniform: Array, tick: Tick) -> Array:
    """Inverting the cut-off normal's CDF is the same as redrawing."""
    scale, reach = (
        cells.own(values) for values in (tick.rates.of_type.share_scale, tick.rates.of_type.share_reach)
    )
    share = 0.5 + scale * tick.context.keep(lax.erf_inv((2 * uniform - 1) * reach))
    whole = cells.area.astype(jnp.int32)
    return jnp.clip(nearest(share * whole), 1, whole - 1).astype(cells.area.dtype)


def decide(cells: Cells, is_candidate: Array, for_fate: Array, for_share: Array, tick: Tick) -> Fate:
    own, outline, traits = tick.rates.of_type, tick.context.outline, cells.traits
    chances = _chances(cells._replace(area=jnp.maximum(cells.area, 1).astype(jnp.float32)), tick)
    draw, lives = for_fate * tick.rates.candidate_chance, is_candidate & (cells.area > 0)
    advances = lives & (draw < chances.to_advance)
    divides = advances & (cells.area > 1)
    dies = lives & ~advances & (draw < chances.or_die) if outline.is_mortal else None
    if traits is not None:
        before = traits = traits.astype(jnp.int32)
        if outline.has_stages:
            is_last = stage_of(before) >= cells.own(own.last_stage)
            divides &= is_last
            traits += jnp.where(advances & ~is_last, ONE_STAGE, 0)
        if outline.switches:
            switches = lives & (draw >= chances.or_die) & (draw < chances.or_switch)
            traits = jnp.where(switches, switched(before, cells.own(own.becomes)), traits)
        traits = jnp.where(divides, type_of(before), traits).astype(jnp.uint16)
    return Fate(divides, _daughter_area(cells, for_share, tick), dies, traits)
