"""Which values an experiment can determine, and which combinations of them it cannot see."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.fit import Z95

# A value counts as determined if its 95% interval stays within a factor of 2 either way.
_LEAST_SIGNAL = Z95 / math.log(2)
_SHOWN_CHANGE = 1.1


class Trace(NamedTuple):
    """What a value does to the measurements that some others cannot do, in SDs of their noise."""

    size: float
    doubt: float  # Its standard error, from the ensembles' own chance.
    exponents: Floats  # By value: the combination that leaves only this trace.

    @property
    def least(self) -> float:
        """Chance alone gives any combination some size."""
        return self.size - 2 * self.doubt


class Verdict(NamedTuple):
    """Values are known by their place."""

    factors: dict[int, float]  # Of those that are determined: their intervals, with all the rest fixed.
    unseen: dict[int, Trace]  # For each of the rest.


def judged(left_out: Floats, last: Container[int] = ()) -> Verdict:
    """From elasticities over the noise, as [the replica that was left out, measurement, value].

    Values are taken up for as long as all stay determined: the strongest first, and some only `last`.
    """
    (replicas, _, count), effects = left_out.shape, left_out.mean(axis=0)

    def trace(value: int, others: Sequence[int]) -> Trace:
        exponents, rest = np.eye(count)[value], [other for other in others if other != value]
        exponents[rest] = -np.linalg.lstsq(effects[:, rest], effects[:, value])[0]
        doubt = math.sqrt((replicas - 1) * (left_out @ exponents).var(axis=0).sum())
        return Trace(float(np.linalg.norm(effects @ exponents)), doubt, exponents)

    kept: list[int] = []
    while True:
        rest = sorted(set(range(count)) - set(kept), key=lambda one: (one in last, -trace(one, kept).least))
        joins = (
            new for new in rest if all(trace(one, [*kept, new]).least > _LEAST_SIGNAL for one in [*kept, new])
        )
        if (found := next(joins, None)) is None:
            break
        kept.append(found)

    def simplest(value: int) -> Trace:
        """With as few others as hide it."""
        others: list[int] = []
        while len(others) < len(kept) and trace(value, others).least > _LEAST_SIGNAL:
            others.append(min(set(kept) - set(others), key=lambda new: trace(value, [*others, new]).size))
        return trace(value, others)

    factors = {value: math.exp(Z95 / trace(value, kept).size) for value in sorted(kept)}
    return Verdict(factors, {value: simplest(value) for value in sorted(rest)})


def in_words(verdict: Verdict, names: Sequence[str], noise: float) -> list[str]:
    lines = [f"If each of these is measured once at each time, with a noise of {100 * noise:g}%:"]
    if factors := [f"{names[value]} to {factor - 1:.0%}" for value, factor in verdict.factors.items()]:
        fixed = ", if the other values are known" * bool(verdict.unseen)
        lines.append(f"They determine {', '.join(factors)} (95% intervals{fixed}).")
    weak = [names[value] for value, trace in verdict.unseen.items() if np.count_nonzero(trace.exponents) == 1]
    lines += [f"Too little effect shows of {', '.join(weak)}."] * bool(weak)
    for value, trace in verdict.unseen.items():
        changes = {
            names[other]: _SHOWN_CHANGE ** trace.exponents[other] - 1
            for other in np.flatnonzero(trace.exponents).tolist()
        }
        del changes[names[value]]
        undoing = ", ".join(
            f"{abs(by):.1%} {'more' if by > 0 else 'less'} {name}" for name, by in changes.items()
        )
        if changes:
            others = ", ".join(changes)
            lines.append(f"They cannot tell {names[value]} from {others}: 10% more is undone by {undoing}.")
    if unsure := [names[value] for value, trace in verdict.unseen.items() if trace.doubt > _LEAST_SIGNAL]:
        lines.append(f"The ensembles are too small to be sure of {', '.join(unsure)}. Raise --replicas.")
    return lines
