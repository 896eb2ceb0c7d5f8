"""What every fit returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.definition import PAPER, Model
from cellca_jax.model.parameters import Parameters, unit_of
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Colony, Scenario

if TYPE_CHECKING:
    from arviz import InferenceData

Value = TypeVar("Value")

Z95 = 1.959964  # Half of a 95% interval, in SDs.


def in_group(name: str, group: str) -> str:
    """What a fit calls one group's own value."""
    return f"{name}[{group}]"


def plain_name(name: str) -> str:
    return name.partition("[")[0]


def values_in(group: str | None, values: Mapping[str, Value]) -> dict[str, Value]:
    """The shared values and the group's own, by the names that a run takes."""
    return {
        plain_name(name): value
        for name, value in values.items()
        if name in (plain_name(name), in_group(plain_name(name), str(group)))
    }


def unit_of_fitted(name: str) -> str:
    field = plain_name(name).rpartition(".")[2]
    return {"cell_area": "µm²", "density": "cells/mm²"}.get(field, unit_of(field))


class Interval(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(repr=False)
class Fit:
    """Fitted values with their intervals. `fit["a0"]` has a `value`, a `low` and a `high`.

    For an array these are arrays, and its entries have names as in `knots[0]`.

    Attributes:
        parameters: All parameters, the fitted ones among them, ready for `simulate`.
        model: The rules, with the fitted constants. `config()` has both, and the scenario.
        warnings: Reasons to doubt the result. `notes` say how the data were read and what was assumed.
        details: Diagnostics, as saved in fit.json.
        curves: Tables of the data and the model, from which the figures are drawn.
        samples: For fits of the automaton, draws from the posterior.
        loss: For `fit_division`, the loss as a function of the free values, which may be arrays.
    """

    kind: str
    estimates: dict[str, Interval]
    parameters: Parameters
    scenario: Scenario = field(default_factory=Colony)
    interval: str = "95% interval"
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)
    samples: pd.DataFrame | None = None
    loss: Callable[..., Any] | None = None
    data_label: str = "Measured"
    folder: Path | None = None
    model: Model = PAPER
    days: float | None = None  # How long the fitted tissues were followed.
    findings: list[str] = field(default_factory=list)  # Errors on held-out data, and effects between groups.

    def __getitem__(self, name: str) -> Interval:
        if name not in self.estimates and in_group(name, "0") in self.estimates and not self.groups:
            entries = [found for label, found in self.estimates.items() if plain_name(label) == name]
            return Interval._make(np.transpose(entries))
        if name not in self.estimates:
            raise unknown_name("fitted name", name, self.estimates)
        return self.estimates[name]

    @property
    def groups(self) -> list[str]:
        """Those that have values of their own. `parameters` and `model` are the first one's."""
        return list(self.details.get("groups", ()))

    def point(self, group: str | None = None) -> Point:
        point = Point(self.scenario, self.parameters, self.model)
        if group is None:
            return point
        if group not in self.groups:
            raise unknown_name("group", group, self.groups)
        own = {name: found.value for name, found in self.estimates.items() if name != plain_name(name)}
        return point.changed(values_in(group, own))

    def config(self, group: str | None = None) -> dict[str, object]:
        """As keyword arguments: `simulate(**fit.config())`."""
        return {**self.point(group)._asdict(), "days": self.days}

    def table(self) -> pd.DataFrame:
        """A row per fitted name."""
        rows = {
            name: {**found._asdict(), "unit": unit_of_fitted(name)} for name, found in self.estimates.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def effects(self) -> pd.DataFrame:
        """Each group's own values against those of its control, as in effects.csv."""
        if "effects" not in self.curves:
            raise InputError("This fit has no table of effects. Fit again, with --per-group.")
        return self.curves["effects"]

    @property
    def chains(self) -> int:
        """How many walkers drew the `samples`, which go through all of them step by step."""
        # Formats 1 and 2 did not record it.
        usual = max(32, 4 * (len(self.estimates) + 2 * len(self.details.get("noise", ()))))
        return int(self.details.get("sampling", {}).get("chains", usual))

    def to_arviz(self) -> "xr.DataTree | InferenceData":
        """The `posterior` as the installed ArviZ takes it. From its version 1 on, that is a tree."""
        tree = xr.DataTree.from_dict({"posterior": self.posterior()})
        if find_spec("arviz") and version("arviz").startswith("0."):
            from arviz import InferenceData

            return InferenceData.from_datatree(tree)
        return tree

    def posterior(self) -> xr.Dataset:
        """The draws, with a chain for each walker. The values of groups have the dimension `group`."""
        if self.samples is None:
            raise InputError(
                f"This {self.kind} fit has no draws from a posterior. Give a fit of the automaton."
            )
        draws = {name: self.samples[name].to_numpy().reshape(-1, self.chains).T for name in self.estimates}
        posterior = xr.Dataset(attrs={"inference_library": "emcee"})
        for name in dict.fromkeys(map(plain_name, draws)):
            if name in draws:
                posterior[name] = ("chain", "draw"), draws[name]
            else:
                own = np.stack([draws[in_group(name, group)] for group in self.groups], axis=-1)
                posterior[name] = ("chain", "draw", "group"), own
            posterior[name].attrs["units"] = unit_of_fitted(name)
        labels = {
            str(dim): self.groups if dim == "group" else np.arange(size)
            for dim, size in posterior.sizes.items()
        }
        return posterior.assign_coords(labels)

    def report(self, with_warnings: bool = True) -> str:
        width = max(11, *map(len, self.estimates)) + 1
        lines = [*self.notes, "", f"{'':<{width}}{'value':>9}   {self.interval}"]
        for name, (value, low, high) in self.estimates.items():
            lines.append(
                f"{name:<{width}}{value:>9.4g}   {low:.4g} to {high:.4g} {unit_of_fitted(name)}".rstrip()
            )
        lines += ["", *self.findings] * bool(self.findings)
        if with_warnings:
            lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines).lstrip("\n")

    def __repr__(self) -> str:
        return self.report()
