"""Whether one plan only adds to another: more days, more replicas, or more points."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from cellca_jax.ensemble.planning.plan import Plan


def _rules(plan: Plan) -> list[object]:
    """All of a model that is no number, with the types in their order."""
    types = ((name, plan.model.cell_type(name)) for name in plan.model.types)
    further = (
        list(plan.model.variables.items()),
        list(plan.model.fields.items()),
        plan.model.events,
        dict(plan.model.observables),
    )
    return [
        dict(plan.model.rules),
        *further,
        *((name, one.becomes, one.fates, one.rules) for name, one in types),
    ]


def _points(plan: Plan, names: list[str]) -> Iterator[tuple[str, ...]]:
    """Rounded, since 20:100:6 and 20:100:11 reach their common values by different sums."""
    fixed = plan.base.values()
    for point in range(len(plan.design)):
        values = fixed | plan.design.changes(point)
        yield tuple("" if values.get(name) is None else f"{values[name]:.10g}" for name in names)


def _keeps_all_else(old: Plan, new: Plan, varied: list[str]) -> bool:
    outputs = replace(new.outputs, days=old.outputs.days)
    if new.outputs.days > old.outputs.days:  # "last" and "all" mean other times then.
        outputs = replace(outputs, maps=old.outputs.maps, cells=old.outputs.cells)
    kinds = [
        (plan.scenario.name, plan.seed, plan.engine, plan.independent, plan.is_sweep, _rules(plan))
        for plan in (old, new)
    ]
    fixed = [plan.base.values() | dict.fromkeys(varied) for plan in (old, new)]
    is_no_less = new.replicas >= old.replicas and new.outputs.days >= old.outputs.days
    return is_no_less and outputs == old.outputs and kinds[0] == kinds[1] and fixed[0] == fixed[1]


def places_in(old: Plan, new: Plan) -> list[int] | None:
    """The index that each old point has in the new plan. None unless the new plan only adds."""
    varied = list({**old.design.values, **new.design.values})
    if not _keeps_all_else(old, new, varied):
        return None
    free: dict[tuple[str, ...], deque[int]] = defaultdict(deque)
    for index, point in enumerate(_points(new, varied)):
        free[point].append(index)
    places = []
    for point in _points(old, varied):
        if not free[point]:
            return None
        places.append(free[point].popleft())
    return places


def numbered_after(old: Plan, new: Plan) -> Plan | None:
    """The new plan, in which old points keep their numbers, and with those their files and random numbers."""
    if (places := places_in(old, new)) is None:
        return None
    kept = {place: old.number_of(point) for point, place in enumerate(places)}
    further = count(max(kept.values()) + 1)
    numbers = tuple(kept[point] if point in kept else next(further) for point in range(len(new.design)))
    return replace(new, point_numbers=() if numbers == tuple(range(len(numbers))) else numbers)
