"""What `expected` and `elasticities` share: checking what is to be observed, and when."""

from collections.abc import Iterable, Mapping

import numpy as np

from cellca_jax.api.fit_setup import Names, listed
from cellca_jax.data.units import refuse_traced, to_count, to_number, to_positive
from cellca_jax.ensemble.planning.outputs import Times
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.observables import OBSERVABLES
from cellca_jax.model.point import Point

MOST_TIMES, _MOST_REPLICAS = 1000, 10**5
Steps = Mapping[str, float | str] | None


def checked_times(times: Times) -> tuple[float, ...]:
    """In the order given."""
    refuse_traced(times, "times")
    is_one = not isinstance(times, Iterable) or getattr(times, "shape", None) == ()
    parts = times.split(",") if isinstance(times, str) else [times] if is_one else [*times]  # type: ignore[misc]
    if not 0 < len(parts) <= MOST_TIMES:
        raise InputError(f"That is {len(parts):,} times. Give from 1 to {MOST_TIMES:,}.")
    found = tuple(to_number(time, "d", "times") for time in parts)
    if min(found) < 0:
        raise InputError(f"The time {min(found):g} d lies before the start. Give 0 or more.")
    return found


def checked_replicas(replicas: object, least: int) -> int:
    return to_count(replicas, "replicas", least=least, most=_MOST_REPLICAS)


def checked_observables(asked: Names, usual: Iterable[str], further: Iterable[str] = ()) -> tuple[str, ...]:
    """Asking for a speed switches tracking on."""
    if asked is None:
        return tuple(usual)
    known = [*usual, *further, *(name for name, one in OBSERVABLES.items() if one.needs == "tracking")]
    names = tuple(dict.fromkeys(listed(asked)))
    for name in names or [""]:
        if name not in known:
            raise unknown_name("observable of this scenario", name, known)
    return names


def checked_steps(steps: Steps, point: Point) -> dict[str, float]:
    if not isinstance(steps, Mapping | None):
        raise InputError('steps is no dict. Give it as in steps={"alpha": 0.05}.')
    return {
        name: to_positive(step, point.names.unit(name), f"the step of {name}")
        for name, step in (steps or {}).items()
    }


def checked_edges(rings: object, furthest: float, side: float) -> tuple[float, ...]:
    """From the rings' width, or from their edges themselves."""
    refuse_traced(rings, "rings")
    if np.ndim(np.array(rings, object)):
        edges = [to_number(edge, "µm", "rings") for edge in np.ravel(np.array(rings, object))]
        if len(edges) < 2 or edges[0] < 0 or min(np.diff(edges)) <= 0 or edges[-1] > 5000 * side:
            raise InputError(
                f"rings are no edges. Give a width, or some rising radii from 0 to {5000 * side:.0f} µm."
            )
        return tuple(edges)
    if (width := to_positive(rings, "µm", "rings")) < side:
        raise InputError(f"Rings of {width:g} µm would hold no square. Give {side:.3g} µm or more.")
    return tuple((width * np.arange(np.ceil(min(furthest, 5000 * side) / width) + 1)).tolist())
