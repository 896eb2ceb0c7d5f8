"""Which values of a model may change while its program stays the same, and how far."""

from collections.abc import Iterable, Mapping

import numpy as np

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.bounds import declared_range
from cellca_jax.model.parameters import SHARED_BY_TYPES, Parameters
from cellca_jax.model.point import Point
from cellca_jax.model.rules import ALLOWED, RULES

_HEADROOM = 1.25
_RATES = (*(rule.top_rate for rule in RULES.values() if rule.top_rate), "persistence")
_FIXED = (*SHARED_BY_TYPES, "stages", "share")
_ABOVE_ZERO = ("m", "f_min")


def _plain(name: str) -> str:
    return name.rpartition(".")[2]


class Traced:
    """`names` are the parameters and constants, and each type's own as TYPE.name."""

    def __init__(self, point: Point, ranges: Mapping[str, object] | None) -> None:
        if not isinstance(ranges, Mapping | None):
            raise InputError('ranges is no dict. Give it as in ranges={"alpha": (0, 3)}.')
        plain = [name for name in {**Parameters.model_fields, **point.model.constants} if name not in _FIXED]
        self._rates = [name for name in _RATES if name not in point.model.constants]
        self.point = point
        self.names = [*plain, *(f"{owner}.{name}" for owner in point.model.types for name in plain)]
        self.check(ranges or {})
        self._given = {name: self._checked_range(name, ends) for name, ends in (ranges or {}).items()}
        known = point.values()
        self.values = {
            name: float(str(known.get(name, known[_plain(name)])))
            for name in self.names
            if name in known or name in self._given
        }
        self.ranges = {name: self._range(name) for name in self.values}

    def check(self, names: Iterable[str]) -> None:
        for name in (name for name in names if name not in self.names):
            if name not in self.point.names.all():
                raise unknown_name("value", name, self.names)
            raise InputError(
                f"{name} shapes the system, so it cannot be traced, and has no gradient. "
                "Make a System for each value of it."
            )

    def _checked_range(self, name: str, ends: object) -> tuple[float, float]:
        given = [*ends] if isinstance(ends, tuple | list) else np.ravel(np.asarray(ends)).tolist()
        if len(given) != 2:
            raise InputError(f'The range of {name} is no pair. Give it as in ranges={{"{name}": (0, 3)}}.')
        low, high = (self.point.names.checked(name, end) for end in given)
        if low > high:
            raise InputError(f"The range of {name} is empty. Put its lower end first.")
        return low, high

    def _range(self, name: str) -> tuple[float, float]:
        is_constant = _plain(name) in self.point.model.constants
        low, high, _ = ALLOWED["value"] if is_constant else declared_range(_plain(name))
        if _plain(name) in self._rates:
            high = min(high, _HEADROOM * self.values[name])
        return self._given.get(name, (1e-30 if _plain(name) in _ABOVE_ZERO else low, high))

    def given_range(self, name: str) -> tuple[float, float] | None:
        return self._given.get(name, None if name in self.values else self._given.get(_plain(name)))

    def range_of(self, name: str) -> tuple[float, float]:
        return self.ranges.get(name, self.ranges[_plain(name)])

    def extremes(self) -> list[Point]:
        """With all rates at their highest. Other values are as they stand, or at the ends of given ranges."""
        tops = {name: high for name, (_, high) in self.ranges.items() if _plain(name) in self._rates}
        ends = [{}, *({name: given[end] for name, given in self._given.items()} for end in (0, 1))]
        return [self.point.changed(changes | tops) for changes in ends]
