"""What every fit returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cellca_jax.errors import unknown_name
from cellca_jax.model.parameters import Parameters, unit_of
from cellca_jax.model.scenarios import Colony, Scenario


class Interval(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(repr=False)
class Fit:
    """Fitted values with their intervals. `fit["a0"]` has a `value`, a `low` and a `high`.

    Attributes:
        parameters: All parameters, the fitted ones among them, ready for `simulate`.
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

    def __getitem__(self, name: str) -> Interval:
        if name not in self.estimates:
            raise unknown_name("fitted name", name, self.estimates)
        return self.estimates[name]

    def table(self) -> pd.DataFrame:
        """A row per fitted name."""
        rows = {name: {**found._asdict(), "unit": unit_of(name)} for name, found in self.estimates.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    def report(self, with_warnings: bool = True) -> str:
        lines = [*self.notes, "", f"{'':<12}{'value':>9}   {self.interval}"]
        for name, (value, low, high) in self.estimates.items():
            lines.append(f"{name:<12}{value:>9.4g}   {low:.4g} to {high:.4g} {unit_of(name)}".rstrip())
        if with_warnings:
            lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines).lstrip("\n")

    def __repr__(self) -> str:
        return self.report()
