"""One ensemble at a point, and two beside it for each value, all in one sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.gradients.readout import Readout
from cellca_jax.calibration.gradients.stencils import ANYWHERE, Span, Stencil, stencil_of, value_of
from cellca_jax.ensemble.executing.runner import Pool, Resources, evaluate, with_engine
from cellca_jax.ensemble.planning import design
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.errors import InputError, LimitError
from cellca_jax.model.point import Point

Seen = dict[str, Floats]  # By observable: [replica, time, …].
MOST_NUMBERS = 10**8


class Beside(NamedTuple):
    """The two further ensembles of one value."""

    stencil: Stencil
    sides: tuple[Seen, Seen]

    def slope(self, middle: Floats, name: str) -> Floats:
        """Of one observable, replica by replica."""
        results = middle, self.sides[0][name], self.sides[1][name]
        return np.tensordot(self.stencil.weights, results, 1)


def _filled(values: Floats) -> Floats:
    """A replica that lacks a value, as a dead one lacks a density, gets the mean of the others."""
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, values, np.where(is_known, values, 0).sum(axis=0) / is_known.sum(axis=0))


@dataclass(frozen=True)
class Pairing:
    """The ensemble at the point itself is that of `simulate` with this seed, whatever is run beside it."""

    point: Point
    readout: Readout
    replicas: int
    seed: int
    engine: str

    def plan(self, stencils: Mapping[str, Stencil]) -> Plan:
        (scenario, parameters, model), count = self.point, 1 + 2 * len(stencils)
        if count * self.replicas * sum(map(np.prod, self.readout.shapes(self.point).values())) > MOST_NUMBERS:
            raise InputError(
                f"That is over {MOST_NUMBERS:,} simulated values. Lower replicas, or name fewer times or "
                "observables."
            )
        columns, peers = (
            {name: [value_of(self.point, name)] * count for name in stencils},
            [tuple[int, ...]()],
        )
        for name, stencil in stencils.items():
            first = len(peers)
            columns[name][first : first + 2] = stencil.sides
            peers += [(0, first + 1), (0, first)]
        points = design.table(columns, self.point.names) if columns else design.Design({})
        arguments = scenario, parameters, self.readout.outputs, self.replicas, self.seed, self.engine, points
        return with_engine(Plan(*arguments, model=model, peers=tuple(peers)))

    def _stencil(self, name: str, step: float, span: Span, failure: str) -> Stencil:
        if stencil := stencil_of(self.point, name, step, span):
            return stencil
        remedy = f"Beside it the runs fail: {failure}" if failure else "Widen its range, or leave it out."
        raise InputError(
            f"{name} cannot move from {value_of(self.point, name):g}, so it has no slope. {remedy}"
        )

    def run(
        self,
        steps: Mapping[str, float],
        spans: Mapping[str, Span],
        pool: Pool,
        resources: Resources,
        failure: str = "",
    ) -> tuple[Seen, dict[str, Beside]]:
        """If the runs on one side of a value fail, as where a rule leaves its bounds, it takes the other."""
        spans = {name: spans.get(name, ANYWHERE) for name in steps}
        stencils = {name: self._stencil(name, step, spans[name], failure) for name, step in steps.items()}
        plan = self.plan(stencils)
        seen, failures = evaluate(plan, self.readout.read, pool, resources, f"paired runs, seed {self.seed}")
        reasons = {point: reason for (point, _), reason in failures.items()}
        if 0 in reasons:
            raise LimitError(reasons[0])

        def ensemble(point: int) -> Seen:
            runs = [seen.pop((point, replica)) for replica in range(self.replicas)]
            return {name: _filled(np.array([run[name] for run in runs])) for name in self.readout.names}

        found: dict[str, Beside] = {}
        for first, (name, stencil) in zip(range(1, len(plan.design), 2), stencils.items(), strict=True):
            if failed := [side for side in (0, 1) if first + side in reasons]:
                (low, high), here = spans[name], value_of(self.point, name)
                rest = (low, here) if stencil.sides[failed[0]] > here else (here, high)
                found |= self.run(
                    {name: steps[name]}, {name: rest}, pool, resources, reasons[first + failed[0]]
                )[1]
            else:
                found[name] = Beside(stencil, (ensemble(first), ensemble(first + 1)))
        return ensemble(0), found
