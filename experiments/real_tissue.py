"""What the fits to real tissue share: the example's values, and the table of errors on the same points."""

import re
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import cellca_jax as ca
from cellca_jax.data.measurements import Profiles, Scratches
from experiments.common import SEED, put_table
from experiments.equations import EQUATIONS

REPLICAS = 32


class Study(NamedTuple):
    """`compared` says which rows of a prediction table count."""

    example: str
    kind: str
    data: Profiles | Scratches
    compared: Callable[[pd.DataFrame], "pd.Series[bool]"]
    pooled: Callable[[str], str]  # The name under which a tissue is averaged with its replicates.

    def error(self, table: pd.DataFrame) -> float:
        rows = table[self.compared(table)]
        keys = [rows.tissue.map(self.pooled), "time_d", "position_um"]
        means = rows.groupby(keys)[["measured_per_mm2", "model_per_mm2"]].mean()
        return float(np.sqrt(((means.model_per_mm2 - means.measured_per_mm2) ** 2).mean()))


def put_values(name: str, fit: ca.Fit, page: str = "tissue.md") -> None:
    """Into the example's config, to three digits."""
    path = ca.example_path(name)
    text = path.read_text("utf-8")
    for key, found in fit.estimates.items():
        owner, _, field = key.rpartition(".")
        before = rf"(?s:\[types\.{owner}\].*?)" if owner else ""
        text = re.sub(
            rf"(?m)({before}^{field} = )\S+", rf"\g<1>{float(f'{found.value:.3g}'):g}", text, count=1
        )
    path.write_text(text, "utf-8")
    rows = [
        {
            "": f"`{key}`",
            "value": f"{value:.3g} {unit}".strip() if value < 999 else f"{value:,.0f}",
            "95% interval": f"{low:.3g} to {high:.3g}" if high < 999 else f"{low:,.0f} to {high:,.0f}",
            "range searched": "{low:g} to {high:g}".format(**fit.details["ranges"][key]),
        }
        for key, value, low, high, unit in fit.table().itertuples()
    ]
    put_table(page, f"{name} values", pd.DataFrame(rows))


def refitted(study: Study, ranges: dict[str, str], **options: object) -> ca.Fit:
    """Fit the example's values, and write them into its config and the docs.

    All ranges are spelled out, since a constant's usual one follows the value that is written here.
    """
    fit_to: Callable[..., ca.Fit] = ca.fit_disc if study.kind == "disc" else ca.fit_scratch
    options |= {"config": study.example, "out": f"results/{study.example}", "overwrite": True, "seed": SEED}
    began = time.perf_counter()
    fit = fit_to(study.data, free=list(ranges), ranges=ranges, method="search", **options)
    print(fit, f"The fit took {time.perf_counter() - began:.0f} s.", sep="\n")
    put_values(study.example, fit)
    return fit


def put_errors(study: Study, fit: ca.Fit) -> pd.DataFrame:
    """It returns the example's prediction of all tissues."""
    unseen = fit.details["held_out"]["tissues"]
    ours, papers = (
        ca.predict(study.kind, study.data, config, replicas=replicas, seed=SEED)
        for config, replicas in ((study.example, REPLICAS), (None, 4))
    )
    seen, is_radial = ours[~ours.tissue.isin(unseen)], study.kind == "disc"
    models = {"the paper's rules and values": ("0", papers)}
    for title, equation in EQUATIONS.items():
        values = equation.fitted(seen, study.compared(seen), is_radial)
        print(title, equation.described(values))
        models[title] = str(values.size), equation.predict(values, ours, is_radial)
    models[f"**`{study.example}`**"] = str(len(fit.estimates)), ours
    rows = []
    for title, (free, table) in models.items():
        held_out = table[table.tissue.isin(unseen)]
        each = dict(list(held_out.groupby(held_out.tissue.map(study.pooled), sort=False)))
        errors = {"fitted": table[~table.tissue.isin(unseen)], "**held out**": held_out, **each}
        rows.append(
            {"model": title, "free values": free}
            | {name: f"{study.error(part):,.0f}" for name, part in errors.items()}
        )
    put_table("tissue.md", f"{study.example} errors", pd.DataFrame(rows))
    return ours
