"""Which fit suits a table, and calling it."""

import io
import re
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import cellca_jax as ca
from cellca_jax.explorer import knobs
from cellca_jax.explorer.measured import ALONG_X, KINDS, PROFILES, SHARES, SIZES, LoadedTable
from cellca_jax.explorer.setups import Experiment

OF_TISSUE = ("colony", "scratch", "disc")
_FITS = {
    "colony_area": "colony",
    "density": "colony",
    ALONG_X: "scratch",
    "wound_width": "scratch",
    "wound_area": "scratch",
    PROFILES: "disc",
    SIZES: "division",
    SHARES: "asymmetry",
}


class _SearchOptions(TypedDict):
    free: Sequence[str]
    config: dict[str, object]
    hold_out: str | None
    seed: int
    progress: bool
    stop: threading.Event
    watch: "Callable[[ca.Progress], object]"


class FitOrder(NamedTuple):
    kind: str
    sources: dict[str, LoadedTable]  # By what is taken from them.

    @property
    def tables(self) -> list[LoadedTable]:
        return list(self.sources.values())

    @property
    def simulates(self) -> bool:
        return self.kind in OF_TISSUE

    @property
    def title(self) -> str:
        parts = " and ".join(
            f"the {KINDS[kind]} in {table.path.name}" for kind, table in self.sources.items()
        )
        subject = f"a {self.kind}" if self.simulates else "cell division"
        return f"This fits {subject} to {parts}." + " It takes some minutes." * self.simulates


def task_for(picked: LoadedTable | None, tables: Sequence[LoadedTable]) -> FitOrder | None:
    """A colony's area is fitted together with its density, if another table has that."""
    sources = {kind: picked for kind in picked.points if kind in _FITS} if picked else {}
    if not sources:
        return None
    fit = _FITS[next(iter(sources))]
    if fit == "colony":
        sources = {
            kind: table for table in tables for kind in table.points if _FITS.get(kind) == fit
        } | sources
    return FitOrder(fit, sources)


def fittable(kind: str, setup: Experiment) -> tuple[list[str], list[str]]:
    """The names on offer, and those that are ticked at first."""
    if kind == "asymmetry":
        return ["sigma"], ["sigma"]
    names = [name for name in knobs.sliding(setup) if name not in type(setup.scenario).model_fields]
    if kind == "division":
        in_rule = ["gamma_max", *re.findall(r"\w+", setup.model.rules["division"])]
        usual = [name for name in names if name in in_rule]
        return [*usual, "sigma"], usual
    return names, ["alpha", "v_max"] if kind == "colony" else ["v_max", "gamma_max"]


def run(
    task: FitOrder,
    setup: Experiment,
    free: Sequence[str],
    hold_out: str,
    stop: threading.Event,
    watch: "Callable[[ca.Progress], object]",
) -> "ca.Fit":
    (table, *_), config = task.tables, dict(setup.arguments())
    if task.kind == "asymmetry":
        fit = ca.fit_asymmetry(ca.read_shares(table.path, **table.options), parameters=setup.parameters)
        fit.model = setup.model
        return fit
    if task.kind == "division":
        return ca.fit_division(ca.read_sizes(table.path, **table.options), free=free, config=config)
    search = _SearchOptions(
        free=free,
        config=config,
        hold_out=hold_out or None,
        seed=setup.options["seed"],
        progress=False,
        stop=stop,
        watch=watch,
    )
    if task.kind == "scratch":
        return ca.fit_scratch(ca.read_scratches(table.path, **table.options), **search)
    if task.kind == "disc":
        return ca.fit_disc(ca.read_profiles(table.path, **table.options), start="profile", **search)
    curves = {kind: ca.read_curve(one.path, kind, **one.options) for kind, one in task.sources.items()}
    return ca.fit_colony(curves.get("colony_area"), curves.get("density"), **search)


def picture(fit: "ca.Fit") -> bytes | None:
    """The fit over its data. Of a saved fit it is the one in its folder."""
    if fit.folder:
        path = fit.folder / "fit.png"
        content = path.read_bytes() if path.is_file() else b""
        return content if content.startswith(b"\x89PNG") else None
    image = io.BytesIO()
    ca.plots.fit_overview(fit).savefig(image, format="png", dpi=110)
    return image.getvalue()
