"""Targets with several tissues, each of which starts from its own first measurement."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from cellca_jax.analysis.geometry import ring_means
from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.replicates import Replication, replication_of
from cellca_jax.calibration.automaton.targets import series_of, smooth_modes
from cellca_jax.data.measurements import Profiles, Scratches
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Disc, Scenario, Scratch
from cellca_jax.model.scenarios.profiled import edges_between, rebinned

MOST_TISSUES = 384
_MOST_PROFILES, _MOST_WOUND_TIMES = 12, 24
_RINGS_BEYOND_EDGE = 2
_TISSUE_BESIDE_WOUND = 500.0  # µm, at least, on either side.
_MOST_MODES = 48


class Tissues:
    """For a fit, some of each tissue's later values are compared. With `whole`, all of its values are.

    Only a tissue's first measurement decides how it is simulated. Times count from that one.
    """

    is_log, most_drift, unit = False, 0.05, "cells/mm²"
    place: ClassVar[str | None] = None  # The table's column of positions.
    _most_times = _MOST_PROFILES

    def __init__(self, rows: pd.DataFrame, tissues: Sequence[str], notes: Sequence[str], whole: bool) -> None:
        if len(tissues) > MOST_TISSUES:
            raise InputError(
                f"That is {len(tissues):,} tissues, and the limit is {MOST_TISSUES}. Pick some with --where."
            )
        self.tissues, self.notes, self._whole = list(tissues), list(notes), whole
        self.setups: list[Scenario] = []
        self.first_times: dict[str, float] = {}
        self._edges: list[list[tuple[float, Floats]]] = []
        self._levels: list[float] = []
        self._left: list[float] = []
        by_name = rows.groupby("tissue")
        self.table = pd.concat([self._add(by_name.get_group(name)) for name in tissues], ignore_index=True)
        self.typical, self.scenario = float(np.mean(self._levels)), self.setups[0]
        self.origins: Mapping[str, Sequence[float]] = {"time": [*self.first_times.values()], "x": self._left}
        days = float(self.table.time.max())
        self.outputs = (
            Outputs.checked(days, every=days, maps=self.table.time.unique())
            if self.place
            else Outputs.checked(days, every=max(days / (2 * _MOST_WOUND_TIMES), 1 / 48), maps="none")
        )

    def _start(self, name: str, first: pd.DataFrame) -> tuple[Scenario, float]:
        """The scenario, and the size of a typical value."""
        raise NotImplementedError

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        raise NotImplementedError

    def _compared(self, part: pd.DataFrame) -> pd.DataFrame:
        return part

    def _add(self, rows: pd.DataFrame) -> pd.DataFrame:
        name, (first, *later) = rows.tissue.iloc[0], (part for _, part in rows.groupby("time"))
        is_sparse = self.place is not None and min(map(len, [first, *later])) < 3
        if not later or is_sparse or not first.measured.any():
            needs = "cells at its first time, a later time, and 3 places at each" if self.place else ""
            raise InputError(
                f"Tissue {name} needs {needs or 'an open wound at first, and a later time'}. Give more."
            )
        start, level = self._start(name, first)
        picks = np.linspace(len(later), 0, min(len(later), self._most_times), endpoint=False).round()
        parts = [first, *later] if self._whole else [later[int(index) - 1] for index in picks[::-1]]
        if len(parts) < len(later):
            self.notes.append(f"tissue {name}: {len(parts)} of {len(later)} later times are compared")
        self.first_times[name], kept, edges = first.time.iloc[0], [], []
        for part in parts:
            time = round(part.time.iloc[0] - self.first_times[name], 6)
            kept.append((part if self._whole else self._compared(part)).assign(time=time))
            if self.place:
                edges.append((time, edges_between(part[self.place].to_numpy())[: len(kept[-1]) + 1]))
        self.setups.append(start)
        self._levels.append(level)
        self._edges.append(edges)
        return pd.concat(kept)

    def drift_modes(self, rows: pd.DataFrame) -> Floats:
        """Each tissue's own: an offset, and a trend in time and, for a few tissues, in space.

        A drift common to all would take up what the parameters should explain, and no prediction has it.
        """
        names, modes = rows.tissue.unique(), smooth_modes(rows.time, 2)
        if self.place and 4 * len(names) <= _MOST_MODES:
            modes = (modes[:, :, None] * smooth_modes(rows[self.place], 2)[:, None]).reshape(len(rows), -1)
        elif 2 * len(names) > _MOST_MODES:
            modes = np.ones((len(rows), 1))
        return np.hstack([modes * (rows.tissue == name).to_numpy()[:, None] for name in names])

    def replication(self, colonies: int) -> Replication:
        return Replication.of_equal_means(len(self.table), colonies)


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

    def __init__(
        self, measured: Profiles, tissues: Sequence[str], like: Disc, is_even: bool, whole: bool = False
    ) -> None:
        self._like, self._is_even = Disc(cell_area=like.cell_area, width=like.width), is_even
        columns = {"tissue": measured.tissue, "time": measured.time, "radius": measured.radius}
        rows = pd.DataFrame({"group": "density", **columns, "measured": measured.density})
        super().__init__(rows, tissues, measured.notes, whole)

    def _start(self, name: str, first: pd.DataFrame) -> tuple[Scenario, float]:
        even = _disc_like(first.radius.to_numpy(), first.measured.to_numpy())
        if not self._is_even:
            return self._like.replace(profile=first[["radius", "measured"]].to_numpy()), even["density"]
        self.notes.append(
            f"tissue {name}: starts with radius {even['radius']:.0f} µm and {even['density']:.0f} cells/mm²"
        )
        return self._like.replace(**even), even["density"]

    def _compared(self, part: pd.DataFrame) -> pd.DataFrame:
        edge = np.flatnonzero(part.measured >= 0.02 * part.measured.max())[-1]
        return part.iloc[: edge + 1 + _RINGS_BEYOND_EDGE]

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        parts = []
        for time, edges in self._edges[setup]:
            step = job.parameters.steps(time)
            counts, corner = record.maps[step]["counts"], record.maps[step]["corner"]
            corner = corner + job.scenario.geometry(job.parameters).x.first
            rows, columns = (
                np.arange(size) + first for size, first in zip(counts.shape, corner, strict=True)
            )
            distance = np.sqrt(rows[:, None] ** 2 + columns**2)
            parts.append(ring_means(counts, distance, edges.clip(min=0) / job.parameters.square_side))
        return np.concatenate(parts) * UM2_PER_MM2 / job.parameters.a_max


class ScratchProfiles(Tissues):
    """The walls stand at the outer edges of each scratch's first and last strip."""

    place = "x"

    def __init__(
        self, measured: Scratches, tissues: Sequence[str], like: Scratch, whole: bool = False
    ) -> None:
        self._like = like
        columns = {"tissue": measured.tissue, "time": measured.time, "x": measured.x}
        rows = pd.DataFrame({"group": "density", **columns, "measured": measured.value})
        super().__init__(rows, tissues, measured.notes, whole)

    def _start(self, name: str, first: pd.DataFrame) -> tuple[Scenario, float]:
        x, density = first.x.to_numpy(), first.measured.to_numpy()
        left, right = edges_between(x)[[0, -1]]
        self._left.append(left)
        start = Scratch(
            profile=np.c_[x - left, density],
            width=right - left,
            height=self._like.height,
            cell_area=self._like.cell_area,
        )
        return start, float(np.average(density, weights=density))

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        assert isinstance(job.scenario, Scratch)
        lattice, parts = job.scenario.geometry(job.parameters), []
        columns = self._left[setup] + np.linspace(0, job.scenario.width, lattice.x.squares + 1)
        for time, edges in self._edges[setup]:
            step = job.parameters.steps(time)
            counts, first = record.maps[step]["counts"].sum(axis=0), record.maps[step]["corner"][1]
            counts = np.pad(counts, (first, lattice.x.squares - first - counts.size))
            # A later strip may lie past the walls, where the outermost column stands in.
            beyond = np.r_[min(edges[0], columns[0]) - 1, columns, max(edges[-1], columns[-1]) + 1]
            parts.append(rebinned(np.pad(counts, 1, "edge"), beyond, edges))
        return np.concatenate(parts) / lattice.y.squares * UM2_PER_MM2 / job.parameters.a_max


class WoundCurves(Tissues):
    """Each scratch starts as an even monolayer, with a gap as wide as its first measurement."""

    _most_times = _MOST_WOUND_TIMES

    def __init__(
        self, measured: Scratches, tissues: Sequence[str], like: Scratch, whole: bool = False
    ) -> None:
        self._like, self._is_area = like, measured.quantity == "wound_area"
        self.unit = "µm²" if self._is_area else "µm"
        columns = {"tissue": measured.tissue, "time": measured.time, "measured": measured.value}
        errors = {"sd": measured.sd, "n": measured.n}
        columns |= {name: column for name, column in errors.items() if column is not None}
        rows = pd.DataFrame({"group": measured.quantity, **columns})
        notes = [*measured.notes, f"the monolayer starts with density={like.density:g} cells/mm²"]
        notes += [f"a wound's area is its width times height={like.height:g} µm"] * self._is_area
        super().__init__(rows, tissues, notes, whole)
        self._times = [rows.time.to_numpy() for _, rows in self.table.groupby("tissue", sort=False)]

    def _start(self, name: str, first: pd.DataFrame) -> tuple[Scenario, float]:
        size = float(first.measured.iloc[0])
        gap = size / self._like.height if self._is_area else size
        return self._like.replace(gap=gap, width=max(self._like.width, gap + 2 * _TISSUE_BESIDE_WOUND)), size

    def replication(self, colonies: int) -> Replication:
        rows = self.table.reindex(columns=["group", "sd", "n"])
        if rows[["sd", "n"]].isna().all(axis=None):
            return super().replication(colonies)
        rows = rows.assign(members=[[("", n)] for n in rows.n], n=rows.n.fillna(1))
        return replication_of(rows, colonies, self.typical)

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        times, series = series_of(job, record)
        area = series["wound_area"]
        if not area[0]:
            raise InputError(
                f"The wound of {self.tissues[setup]} starts narrower than a square. "
                "Check its unit, and height."
            )
        # The gap is rounded to whole squares, so the share that is still open is what counts.
        return np.asarray(np.interp(self._times[setup], times, area / area[0]) * self._levels[setup])
