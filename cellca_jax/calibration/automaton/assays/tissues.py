"""Discs and scratches, each of which starts from its own first measurement."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from cellca_jax.analysis.geometry import ring_means
from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.noise import ABSOLUTE, Noise, Scale
from cellca_jax.calibration.automaton.targets import FitExperiment, Target, check_number_of, series_of
from cellca_jax.calibration.automaton.thinning import Thinning, evenly
from cellca_jax.data.measurements import Profiles, Scratches
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.ensemble.planning.outputs import Outputs, OutputsAt
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Disc, Scenario, Scratch
from cellca_jax.model.scenarios.profiled import edges_between, rebinned

_MOST_PROFILES, _MOST_WOUND_TIMES = 12, 24
_RINGS_BEYOND_EDGE = 2
_TISSUE_BESIDE_WOUND = 500.0  # µm, at least, on either side.
_DRIFT_ORDER = 2

Edges = list[tuple[float, Floats]]  # Each compared time, with the edges of its rings or strips.


class _Beginning(NamedTuple):
    scenario: Scenario
    level: float  # The size of a typical value.
    left: float = 0.0  # The table's x at the left wall.
    assumption: str = ""


class Tissues:
    """Only a tissue's first measurement decides how it is simulated. Times count from that one."""

    unit = "cells/mm²"
    place: ClassVar[str | None] = None  # The table's column of positions.
    _most_times = _MOST_PROFILES

    def __init__(self, rows: pd.DataFrame, notes: Sequence[str], assumptions: Sequence[str] = ()) -> None:
        self._rows, self._notes, self._assumptions = rows.groupby("tissue"), notes, assumptions

    def _start(self, name: str, first: pd.DataFrame) -> _Beginning:
        raise NotImplementedError

    def _observe(self, name: str, start: _Beginning, edges: Edges, job: Job, record: Record) -> Floats:
        raise NotImplementedError

    def _compared(self, part: pd.DataFrame) -> pd.DataFrame:
        return part

    def _outputs(self, times: Floats, is_uneven: bool) -> Outputs:
        return Outputs.checked(times.max(), every=times.max(), maps=times)

    def _parts(self, name: str) -> list[pd.DataFrame]:
        """By time."""
        parts = [part for _, part in self._rows.get_group(name).groupby("time")]
        is_sparse = self.place is not None and min(map(len, parts)) < 3
        if len(parts) < 2 or is_sparse or not parts[0].measured.any():
            needs = "cells at its first time, a later time, and 3 places at each" if self.place else ""
            raise InputError(
                f"Tissue {name} needs {needs or 'an open wound at first, and a later time'}. Give more."
            )
        return parts

    def _experiment(
        self, name: str, start: _Beginning, parts: Sequence[pd.DataFrame], whole: bool
    ) -> FitExperiment:
        first, kept, edges = self._rows.get_group(name).time.min(), [], []
        for part in parts:
            time = round(part.time.iloc[0] - first, 6)
            kept.append((part if whole else self._compared(part)).assign(time=time))
            if self.place:
                edges.append((time, edges_between(part[self.place].to_numpy())[: len(kept[-1]) + 1]))
            else:
                edges += [(time, np.zeros(0))] * len(part)
        observe = partial(self._observe, name, start, edges)
        return FitExperiment(
            start.scenario, pd.concat(kept), observe, origins={"time": first, "x": start.left}
        )

    def target(self, tissues: Sequence[str], groups: Mapping[str, str], thin: Thinning | None) -> Target:
        """For a fit, some of each tissue's later values are compared. Without `thin`, all its values are."""
        check_number_of(tissues)
        experiments, starts = [], []
        thinned: dict[str, list[str]] = {}
        for name in tissues:
            parts = self._parts(name)
            start = self._start(name, parts[0])
            if thin is evenly and isinstance(start.scenario, Scratch):  # Formats 1 and 2 rounded the gap.
                start = start._replace(scenario=start.scenario.replace(ragged=None))
            if thin is not None:
                times = np.array([part.time.iloc[0] for part in parts])
                shapes = np.array([[part.measured.mean(), part.measured.std(ddof=0)] for part in parts])
                picks = thin(times, shapes, self._most_times)
                if len(picks) < len(parts) - 1:
                    thinned.setdefault(f"{len(picks)} of {len(parts) - 1}", []).append(name)
                parts = [parts[index] for index in picks]
            experiment = self._experiment(name, start, parts, thin is None)
            experiments.append(experiment._replace(group=groups.get(name, "")))
            starts.append(start)
        times = np.unique(np.concatenate([one.rows.time for one in experiments]))
        notes = [
            f"tissue {', '.join(names)}: {share} later times are compared" for share, names in thinned.items()
        ]
        scale = Scale(ABSOLUTE, float(np.mean([start.level for start in starts])), self.unit)
        return Target(
            starts[0].scenario.name,
            starts[0].scenario,
            experiments,
            self._outputs(times, thin is not evenly and bool(thinned)),
            Noise({experiments[0].rows.group.iloc[0]: scale}, _DRIFT_ORDER),
            [*self._notes, *notes],
            [*self._assumptions, *(start.assumption for start in starts if start.assumption)],
        )


def _disc_like(radius: Floats, density: Floats) -> dict[str, float]:
    """The even disc with this profile's number of cells, and the density that its average cell sees."""
    edges = edges_between(radius)
    cells = density * math.pi * np.diff(np.r_[0, edges[1:]] ** 2)
    edge = radius[density >= np.average(density, weights=cells) / 2].max()
    core = radius <= max(0.85 * edge, radius[0])
    level = cells[core].sum() / (math.pi * edges[core.sum()] ** 2)
    level = level if level > 0 else np.average(density, weights=cells)
    return {"radius": round(math.sqrt(cells.sum() / level / math.pi), 1), "density": round(float(level), 1)}


class DiscProfiles(Tissues):
    place = "radius"

    def __init__(self, measured: Profiles, like: Disc, is_even: bool) -> None:
        self._like, self._is_even = Disc(cell_area=like.cell_area, width=like.width), is_even
        columns = {"tissue": measured.tissue, "time": measured.time, "radius": measured.radius}
        rows = pd.DataFrame({"group": "density", **columns, "measured": measured.density})
        super().__init__(rows, measured.notes, ["each disc starts from its first profile"] * (not is_even))

    def _start(self, name: str, first: pd.DataFrame) -> _Beginning:
        even = _disc_like(first.radius.to_numpy(), first.measured.to_numpy())
        if not self._is_even:
            return _Beginning(
                self._like.replace(profile=first[["radius", "measured"]].to_numpy()), even["density"]
            )
        said = (
            f"tissue {name}: starts with radius {even['radius']:.0f} µm and {even['density']:.0f} cells/mm²"
        )
        return _Beginning(self._like.replace(**even), even["density"], assumption=said)

    def _compared(self, part: pd.DataFrame) -> pd.DataFrame:
        edge = np.flatnonzero(part.measured >= 0.02 * part.measured.max())[-1]
        return part.iloc[: edge + 1 + _RINGS_BEYOND_EDGE]

    def _observe(self, name: str, start: _Beginning, edges: Edges, job: Job, record: Record) -> Floats:
        parts = []
        for time, rings in edges:
            step = job.parameters.steps(time)
            counts, corner = record.maps[step]["counts"], record.maps[step]["corner"]
            corner = corner + job.scenario.geometry(job.parameters).x.first
            rows, columns = (
                np.arange(size) + first for size, first in zip(counts.shape, corner, strict=True)
            )
            distance = np.sqrt(rows[:, None] ** 2 + columns**2)
            parts.append(ring_means(counts, distance, rings.clip(min=0) / job.parameters.square_side))
        return np.concatenate(parts) * UM2_PER_MM2 / job.parameters.a_max


class ScratchProfiles(Tissues):
    """The walls stand at the outer edges of each scratch's first and last strip."""

    place = "x"

    def __init__(self, measured: Scratches, like: Scratch) -> None:
        self._like = like
        columns = {"tissue": measured.tissue, "time": measured.time, "x": measured.x}
        rows = pd.DataFrame({"group": "density", **columns, "measured": measured.value})
        said = f"each scratch starts from its first profile, and has height={like.height:g} µm"
        super().__init__(rows, measured.notes, [said])

    def _start(self, name: str, first: pd.DataFrame) -> _Beginning:
        x, density = first.x.to_numpy(), first.measured.to_numpy()
        left, right = edges_between(x)[[0, -1]]
        scratch = Scratch(
            profile=np.c_[x - left, density],
            width=right - left,
            height=self._like.height,
            cell_area=self._like.cell_area,
        )
        return _Beginning(scratch, float(np.average(density, weights=density)), left)

    def _observe(self, name: str, start: _Beginning, edges: Edges, job: Job, record: Record) -> Floats:
        assert isinstance(job.scenario, Scratch)
        lattice, parts = job.scenario.geometry(job.parameters), []
        columns = start.left + np.linspace(0, job.scenario.width, lattice.x.squares + 1)
        for time, strips in edges:
            step = job.parameters.steps(time)
            counts, first = record.maps[step]["counts"].sum(axis=0), record.maps[step]["corner"][1]
            counts = np.pad(counts, (first, lattice.x.squares - first - counts.size))
            # A later strip may lie past the walls, where the outermost column stands in.
            beyond = np.r_[min(strips[0], columns[0]) - 1, columns, max(strips[-1], columns[-1]) + 1]
            parts.append(rebinned(np.pad(counts, 1, "edge"), beyond, strips))
        return np.concatenate(parts) / lattice.y.squares * UM2_PER_MM2 / job.parameters.a_max


class WoundCurves(Tissues):
    """Each scratch starts as an even monolayer, with a gap as wide as its first measurement."""

    _most_times = _MOST_WOUND_TIMES

    def __init__(self, measured: Scratches, like: Scratch) -> None:
        self._like, self._is_area = like, measured.quantity == "wound_area"
        self.unit = "µm²" if self._is_area else "µm"
        columns = {"tissue": measured.tissue, "time": measured.time, "measured": measured.value}
        errors = {"sd": measured.sd, "n": measured.n}
        columns |= {name: column for name, column in errors.items() if column is not None}
        said = [f"the monolayer starts with density={like.density:g} cells/mm²"]
        said += [f"a wound's area is its width times height={like.height:g} µm"] * self._is_area
        super().__init__(pd.DataFrame({"group": measured.quantity, **columns}), measured.notes, said)

    def _start(self, name: str, first: pd.DataFrame) -> _Beginning:
        size = float(first.measured.iloc[0])
        gap = size / self._like.height if self._is_area else size
        width = max(self._like.width, gap + 2 * _TISSUE_BESIDE_WOUND)
        # A narrow wound that is one square off would close up to twice as fast.
        return _Beginning(
            self._like.replace(gap=gap, width=width, ragged=self._like.ragged is not False), size
        )

    def _outputs(self, times: Floats, is_uneven: bool) -> Outputs:
        days = float(times.max())
        if is_uneven:
            return OutputsAt.near(times)
        return Outputs.checked(days, every=max(days / (2 * _MOST_WOUND_TIMES), 1 / 48), maps="none")

    def _observe(self, name: str, start: _Beginning, edges: Edges, job: Job, record: Record) -> Floats:
        times, area = series_of(job, record, "wound_area")
        if not area[0] or cast(Scratch, job.scenario).gap < job.parameters.square_side / 2:
            raise InputError(
                f"The wound of {name} starts narrower than a square. Check its unit, and height."
            )
        # The wound is made of whole squares, so the share that is still open is what counts.
        return np.asarray(np.interp([time for time, _ in edges], times, area / area[0]) * start.level)
