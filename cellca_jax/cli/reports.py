"""What `cellca run` and `cellca sweep` print."""

from functools import partial
from typing import TYPE_CHECKING

import click

import cellca_jax as ca

if TYPE_CHECKING:
    import xarray as xr

    from cellca_jax.ensemble.executing.estimate import Estimate

_TABLE_ROWS = 6
_FAILURES_SHOWN = 5


def print_estimate(cost: "Estimate") -> None:
    click.echo(
        f"{cost.runs:,} runs at {cost.points:,} point{'s' * (cost.points > 1)}, on the {cost.engine} engine, "
        f"on {cost.device}"
    )
    for label, size in (
        ("memory per worker", cost.memory_per_worker),
        ("result", cost.result),
        ("disk, at most", cost.disk),
    ):
        click.echo(f"  {label + ':':<19}about {float(f'{size / 1e6:.2g}'):,g} MB")
    for point, reason in list(cost.refused.items())[:_FAILURES_SHOWN]:
        click.echo(f"  point {point} will fail: {reason}")


def print_table(result: "xr.Dataset") -> None:
    import pandas as pd

    from cellca_jax.analysis.results import mean_and_sd, observables, own_observables, space, type_names
    from cellca_jax.data.quantities import OF_A_WOUND
    from cellca_jax.model.observables import type_counts

    def text(is_own: bool, mean: float, sd: float) -> str:
        digits = ",.0f" if abs(mean) >= 1000 else ".3f" if is_own and abs(mean) < 10 else ".1f"
        return "" if pd.isna(mean) else format(mean, digits) + ("" if pd.isna(sd) else f" ± {sd:{digits}}")

    stride = max(1, -(-(result.time.size - 1) // (_TABLE_ROWS - 1)))
    shown = result.isel(time=[*range(0, result.time.size - 1, stride), -1])
    table = {"day": [f"{time:g}" for time in shown.time.values]}
    first = [name for name in OF_A_WOUND if name in result]
    first += [space(result).said("colony_area")] * ("wound_width" not in result)
    of_cells = [*type_counts(type_names(result))] or ["density", space(result).said("median_cell_area")]
    for name in (*first, "cell_count", *of_cells, "deaths", "rms_velocity", *own_observables(result)):
        if name in shown:
            table[observables(result)[name].column] = list(
                map(
                    partial(text, name in own_observables(result)),
                    *(part.values for part in mean_and_sd(shown[name])),
                )
            )
    click.echo(pd.DataFrame(table).to_string(index=False, col_space=dict.fromkeys(list(table)[1:], 19)))


def print_model(result: "xr.Dataset") -> None:
    from cellca_jax.analysis.results import rules_to_show

    if rules := rules_to_show(result):
        click.echo("\n  ".join(["Rules:", *rules]))


def print_extinctions(result: "xr.Dataset") -> None:
    at_first, at_last = (int((result.cell_count.isel(time=index) == 0).sum()) for index in (0, -1))
    if at_last:
        early = f", {at_first} of them before time zero" * bool(at_first)
        click.echo(f"{at_last} of {result.replica.size} replicas died out{early}. They count with 0 cells.")


def print_closure(result: "xr.Dataset") -> None:
    from cellca_jax.analysis.results import summary_text
    from cellca_jax.analysis.wound import closure_values, has_front

    for values in closure_values(result):
        click.echo(f"{values.attrs['long_name']}: {summary_text(values, result.replica.size)}")
    if has_front(result) and (ca.half_closure_time(result) < 2 * result.time[1]).any():
        click.echo("Both are interpolated between few outputs. For finer ones, add --every 1h.")


def print_failures(result: "xr.Dataset") -> int:
    """It returns their number."""
    from cellca_jax.analysis.results import varied_names

    points = result.failure.to_dataframe().reset_index()
    failed = points[points.failure != ""]
    for _, point in failed.head(_FAILURES_SHOWN).iterrows():
        where = ", ".join(f"{name}={point[name]:g}" for name in varied_names(result))
        click.echo(f"Failed at {where}: {point.failure}", err=True)
    click.echo(f"{len(points) - len(failed):,} of {len(points):,} points finished.")
    return len(failed)
