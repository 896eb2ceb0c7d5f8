"""Everything that decides the numbers of a run or a sweep, and nothing about where it runs."""

import secrets
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from cellca_jax.data.units import refuse_traced, to_count
from cellca_jax.ensemble.planning import design
from cellca_jax.ensemble.planning.design import Design
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.errors import InputError
from cellca_jax.model import mistakes, timetable
from cellca_jax.model.definition import PAPER, Model, model_of_tables
from cellca_jax.model.lattice import Lattice
from cellca_jax.model.observables import size_bins
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Names, Point
from cellca_jax.model.rules import RULES
from cellca_jax.model.scenarios import SCENARIOS, Scenario
from cellca_jax.version import draws_as_today

FORMAT_VERSION = 3
DEFAULT_REPLICAS = 15
MOST_RUNS = 10_000_000

RunKey = tuple[int, int]  # (point, replica)
Settings = dict[str, Any]  # As TOML and JSON have them.


class Job(NamedTuple):
    """One replica of one point: all that a worker needs to know."""

    key: RunKey
    scenario: Scenario
    parameters: Parameters
    entropy: tuple[int, ...]
    outputs: Outputs
    map_times: tuple[float, ...]
    cell_times: tuple[float, ...]
    size_bins: range
    model: Model = PAPER
    peers: tuple[Point, ...] = ()  # See `Plan`.

    @property
    def point(self) -> Point:
        return Point(self.scenario, self.parameters, self.model)

    @property
    def series_steps(self) -> tuple[int, ...]:
        """One for each output time."""
        return _steps(self.parameters, self.outputs.times)


@lru_cache(maxsize=4)
def _steps(parameters: Parameters, times: tuple[float, ...]) -> tuple[int, ...]:
    return tuple(map(parameters.steps, times))


def check_format(version: Any, source: object) -> None:
    if to_count(version, "format_version") > FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, from a newer release. Upgrade cellca_jax.")


def checked_seed(seed: Any) -> int:
    """The given seed, or a fresh one. `jax.random.key(1)` is the seed 1."""
    refuse_traced(seed, "seed")
    if str(getattr(seed, "dtype", "")).startswith("key") and seed.shape == ():
        seed = sys.modules["jax"].random.key_data(seed)
    if str(getattr(seed, "dtype", "")) == "uint32" and seed.shape in ((2,), (4,)):
        high, low = seed.tolist()[-2:]
        seed = (high << 32 | low) % 2**63
    return secrets.randbelow(2**31) if seed is None else to_count(seed, "seed", least=0, most=2**63 - 1)


@dataclass(frozen=True)
class Plan:
    """A plain run is a sweep that varies nothing.

    A point is saved under its number, and if `independent` draws by it. That is its index, unless the sweep
    was extended by points that came to stand before it.

    A point's `peers` are those that it will be subtracted from. It draws as the first of them does, and cuts
    time as finely as the fastest, so that the same random numbers mean the same events.
    """

    scenario: Scenario
    parameters: Parameters
    outputs: Outputs
    replicas: int
    seed: int
    engine: str
    design: Design = field(default_factory=lambda: Design({}))
    independent: bool = False
    point_numbers: tuple[int, ...] = ()
    model: Model = PAPER
    starts: tuple[Scenario, ...] = ()  # In place of `scenario`: the points come in a block for each.
    peers: tuple[tuple[int, ...], ...] = ()  # By point.

    def start_of(self, point: int) -> int:
        return point * len(self.starts) // len(self.design)

    def index_of(self, job: Job) -> tuple[int, ...]:
        """In a result's variables."""
        return *self.design.position(job.key[0]), job.key[1]

    def number_of(self, point: int) -> int:
        return self.point_numbers[point] if self.point_numbers else point

    @property
    def is_sweep(self) -> bool:
        return bool(self.design.values)

    @property
    def runs(self) -> int:
        return len(self.design) * self.replicas

    @property
    def map_times(self) -> tuple[float, ...]:
        if self.outputs.maps is not None:
            return self.outputs.maps
        return () if self.is_sweep else self.outputs.preview_times

    @property
    def mapped_replicas(self) -> int:
        return 1 if self.outputs.maps is None else self.replicas

    @property
    def cell_times(self) -> tuple[float, ...]:
        if self.outputs.cells is not None:
            return self.outputs.cells
        return (self.outputs.days,) if self.outputs.track and not self.is_sweep else ()

    @property
    def size_bins(self) -> range:
        a_max = self.design.values.get("a_max", (self.parameters.a_max,))
        return size_bins(*map(self.scenario.space.full_size, (min(a_max), max(a_max))))

    @property
    def base(self) -> Point:
        """Before anything is varied."""
        return Point(self.scenario, self.parameters, self.model)

    def point(self, index: int) -> Point:
        scenario = self.starts[self.start_of(index)] if self.starts else self.scenario
        return self.base._replace(scenario=scenario).changed(self.design.changes(index))

    def geometry(self, point: int) -> Lattice:
        scenario, parameters, _ = self.point(point)
        return scenario.geometry(parameters)

    @property
    def can_die(self) -> bool:
        """At any point."""
        varied = (
            max(values) for name, values in self.design.values.items() if name.split(".")[-1] == "death_max"
        )
        return self.base.behaviour.can_die or any(varied)

    @property
    def is_mortal(self) -> bool:
        """Whether cells can vanish."""
        return self.can_die or self.model.removes

    def replays(self, versions: Iterable[str]) -> bool:
        """Whether a seed still draws what it drew in these."""
        senses = self.base.behaviour.outline.senses_maps_or_time
        return all(draws_as_today(version, self.engine, senses) for version in versions)

    def caveats(self) -> list[str]:
        """Those of the first point's start, and what was given but can do nothing."""
        first, varied = self.point(0), {name.split(".")[-1] for name in self.design.values}
        rates = {RULES[rule].top_rate: rule for rule in mistakes.idle_rules(first.behaviour)}
        idle = [
            f"There is no {rates[rate]}, since {rate} is 0. Set it above 0."
            for rate in rates
            if rate not in varied
        ]
        idle += [
            f"No rule names the constant {name}, so varying it changes nothing."
            for name in self.model.idle_constants
            if name in varied
        ]
        changed = {name.rpartition(".")[2] for event in self.model.protocol for name in event.set}
        idle += [
            f"No rule names the constant {name}, so the event that sets it changes nothing."
            for name in self.model.idle_constants
            if name in changed
        ]
        speeds = (kind.values["drift_max"] for kind in first.behaviour.kinds)
        if (
            not self.model.sets("drift")
            and "drift_max" not in self.model.constants
            and (any(speeds) or "drift_max" in varied)
        ):
            idle += ['drift_max does nothing without the rule drift. Give one, as in drift = "along(1, 0)".']
        defaults = Parameters()
        for name, other in (("a0", "volume0"), ("volume0", "a0")):
            is_set = name in varied or any(
                kind.values[name] != getattr(defaults, name) for kind in first.behaviour.kinds
            )
            read = set().union(
                *(first.behaviour.model.names_read(kind.name) for kind in first.behaviour.kinds)
            )
            if is_set and name not in self.model.constants and name not in read and other in read:
                idle += [f"{name} does nothing in a {self.scenario.name}. Set {other}."]
        late = timetable.after_the_end(first.behaviour, self.outputs.days).values()
        idle += [f"{sentence} It does not happen, unless you raise days." for sentence in late]
        return first.scenario.caveats(first.parameters) + idle

    @property
    def has_one_scale(self) -> bool:
        """Whether a square lies at the same place at every point, so that maps can be in µm."""
        return not {"a_max", "pixel_size"} & self.design.values.keys()

    def jobs(self) -> Iterator[Job]:
        map_times, bins = self.map_times, self.size_bins
        for point in range(len(self.design)):
            scenario, parameters, model = self.point(point)
            others = self.peers[point] if self.peers else ()
            peers, number = tuple(map(self.point, others)), self.number_of(min([point, *others]))
            for replica in range(self.replicas):
                entropy = (self.seed, replica, *[number] * self.independent)
                maps = map_times if replica < self.mapped_replicas else ()
                yield Job(
                    (point, replica),
                    scenario,
                    parameters,
                    entropy,
                    self.outputs,
                    maps,
                    self.cell_times,
                    bins,
                    model,
                    peers,
                )

    def settings(self) -> Settings:
        """The plan as plain data, laid out as in config.toml."""
        outputs = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self.outputs).items()
            if value is not None
        }
        settings = {
            "format_version": FORMAT_VERSION,
            "replicas": self.replicas,
            "seed": self.seed,
            "engine": self.engine,
            **outputs,
            "scenario": self.scenario.settings(),
            "parameters": self.parameters.model_dump(),
            **self.model.settings(),
        }
        if self.is_sweep:
            settings["independent"] = self.independent
            if self.independent and self.point_numbers:
                settings["point_numbers"] = list(self.point_numbers)
            settings["vary" if self.design.is_grid else "points"] = {
                name: list(values) for name, values in self.design.values.items()
            }
        return settings

    def inputs(self) -> dict[str, str]:
        """The images and measured cells, as text. The settings have only their fingerprints."""
        return {name: value.packed for name, value in self.scenario.inputs.items()}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], inputs: Mapping[str, str]) -> "Plan":
        """The inverse of `settings` and `inputs`."""
        kind = SCENARIOS[settings["scenario"]["name"]]
        names = Names(kind, model_of_tables(settings))
        outputs = {name: settings[name] for name in Outputs.__dataclass_fields__ if name in settings}
        return cls(
            kind.from_settings(settings["scenario"], inputs),
            Parameters(**settings["parameters"]),
            Outputs.checked(**outputs),
            settings["replicas"],
            settings["seed"],
            settings["engine"],
            design.table(settings["points"], names)
            if "points" in settings
            else design.grid(settings.get("vary", {}), names),
            settings.get("independent", False),
            tuple(settings.get("point_numbers", ())),
            names.model,
        )
