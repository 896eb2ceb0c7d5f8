"""How many runs a fit may take, and how it shares them out. That is settled before it starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_RUNS_PER_FREE, _SETS_PER_FREE, _MOST_USUAL = 250, 100, 10**5
_CHECKS, _FEWEST_CHECKS, _FEWEST_HELD_OUT = 32, 2, 4
_PAIRS, _FEWEST_PAIRS = 8, 2


class WavePlan(NamedTuple):
    """A method's waves, each with its share of the runs."""

    planned: tuple[float, ...]  # All but the last only find the way.
    further: tuple[float, ...]  # Spent only if it has not arrived.
    fewest_waves: int
    thrift: float = 1.0  # What it needs, of the runs that a search does.


# The first wave is small, because its corners hold the largest colonies.
BY_EMULATOR = WavePlan((0.1, 0.2, 0.3, 0.4), (0.2, 0.2), 3)
BY_KALMAN = WavePlan((*[0.1] * 6, 0.4), (0.2, 0.2), 4)
BY_GRADIENT = WavePlan((*[0.075] * 5, 0.15, 0.475), (0.3, 0.3), 4, 0.4)


class Size(NamedTuple):
    """Of a problem."""

    free: int  # Names. One with a value for each group costs little more, since a run sees only one.
    values: int
    experiments: int
    held_out: int = 0  # Experiments.
    assumed: int = 0  # Values that the effects are checked against.

    def fewest_sets(self, waves: WavePlan) -> int:
        """Of one wave."""
        if waves is BY_GRADIENT:
            return math.ceil(2.5 * (self.free + 2))
        return max(6 * (self.free + 1), 3 * (self.values + 1) * (waves is BY_KALMAN))


class Budget(NamedTuple):
    """In sets of values. A set costs one run for each experiment."""

    planned: tuple[int, ...]
    further: tuple[int, ...] = ()
    checks: int = _CHECKS  # Of the fitted values, and again of the starting ones.
    held_out: int = _CHECKS
    pairs: int = 0  # For each assumed value, with it lower and higher.

    def runs(self, size: Size, at_most: bool = True) -> int:
        sets = sum(self.planned) + sum(self.further) * at_most + 2 * (self.checks + self.pairs * size.assumed)
        return sets * size.experiments + self.held_out * size.held_out


def _around(runs: int, waves: WavePlan, size: Size, fewest: int) -> Budget:
    """The planned waves take about so many runs, and all else comes on top."""
    planned, further = (
        tuple(max(math.ceil(share * runs / size.experiments), fewest) for share in shares)
        for shares in (waves.planned, waves.further)
    )
    checks = max(min(_CHECKS, max(_CHECKS, runs // 15) // size.experiments), _CHECKS // 4)
    return Budget(planned, further, checks, max(checks, _CHECKS // 2))


def usual(waves: WavePlan, size: Size) -> Budget:
    free = size.free + (size.values > size.free)
    runs = min(free * max(_RUNS_PER_FREE, _SETS_PER_FREE * size.experiments), _MOST_USUAL)
    return _around(round(runs * waves.thrift), waves, size, size.fewest_sets(waves))._replace(pairs=_PAIRS)


def of_format_2(runs: int, waves: WavePlan, size: Size) -> Budget:
    """An unfinished fit of an earlier format must keep the sizes of the waves that it has saved."""
    return _around(runs, waves, size, 6 * (size.values + 1))


def _shared_out(shares: Sequence[float], sets: int, fewest: int) -> tuple[int, ...]:
    sizes, is_free = np.full(len(shares), float(fewest)), np.ones(len(shares), bool)
    while is_free.any():
        weights = np.array(shares)[is_free]
        sizes[is_free] = (sets - fewest * (~is_free).sum()) * weights / weights.sum()
        if not (is_short := sizes < fewest).any():
            break
        sizes[is_short], is_free = fewest, is_free & ~is_short
    return tuple(int(size + 1e-9) for size in sizes)


def within(runs: int, waves: WavePlan, size: Size) -> Budget:
    """All told, no more than so many runs, unless even the smallest fit takes more."""
    checks = int(np.clip(runs // 15 // size.experiments, _FEWEST_CHECKS, _CHECKS))
    held_out = int(np.clip(runs // 10 // max(size.held_out, 1), _FEWEST_HELD_OUT, _CHECKS))
    fewest, shares = size.fewest_sets(waves), (*waves.planned, waves.further[0])
    pairs = min(runs // 6 // (2 * max(size.assumed, 1) * size.experiments), _PAIRS)
    pairs *= pairs >= _FEWEST_PAIRS
    if Budget((fewest,) * waves.fewest_waves, (), checks, held_out, pairs).runs(size) > runs:
        checks, held_out, pairs = _FEWEST_CHECKS, _FEWEST_HELD_OUT, 0
    sets = (runs - held_out * size.held_out) // size.experiments - 2 * (checks + pairs * size.assumed)
    if min(shares) / sum(shares) * sets >= fewest:
        *planned, further = _shared_out(shares, sets, fewest)
        return Budget(tuple(planned), (further,), checks, held_out, pairs)
    # The last wave gives the intervals, so the first ones give way to it.
    count = int(np.clip(sets // fewest - 1, waves.fewest_waves, len(waves.planned)))
    return Budget(_shared_out(waves.planned[-count:], sets, fewest), (), checks, held_out, pairs)
