"""`cellca bench`: speed and memory, as ratios within one run."""

import inspect
import platform
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from cellca_jax.benchmark.launch import Probe, measure
from cellca_jax.benchmark.machine import processor
from cellca_jax.benchmark.parts import PARTS
from cellca_jax.devices import cuda_plugins
from cellca_jax.ensemble.executing.hardware import core_count
from cellca_jax.errors import unknown_name

DEFAULT_PARTS = ("engines", "cores", "replicas", "sweep")


def _markdown(name: str, table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if pd.isna(value) else f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"

    text = table.astype(object).map(cell).to_markdown(index=False, disable_numparse=True)
    return f"\n**{name}**: {inspect.getdoc(PARTS[name])}\n\n{text}"


@dataclass(repr=False)
class Report:
    machine: str
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return "\n".join([self.machine, *(_markdown(name, table) for name, table in self.tables.items())])


def bench(
    only: Iterable[str] | str | None = None, quick: bool = False, show: Callable[[str], object] | None = None
) -> Report:
    """Measure this machine. Each measurement is a fresh process, held to one core unless it says otherwise.

    Args:
        only: "all", or some of engines, rules, spheroid, step, gradient, cores, replicas, size, process,
            outside, tracking, sweep, fit, memory, gpu and layouts. The last two need the `gpu-compiler`
            extra, and without it "all" skips them.
        quick: Use short runs, which check the set-up but whose ratios mean little.
        show: Called with each table as soon as it is done, as in `show=print`.
    """
    possible = [name for name in PARTS if cuda_plugins() or name not in ("gpu", "layouts")]
    asked = possible if only == "all" else only.split(",") if isinstance(only, str) else only
    names = [name.strip() for name in asked or DEFAULT_PARTS]
    for name in names:
        if name not in PARTS:
            raise unknown_name("part", name, PARTS)
    show = show or (lambda text: None)
    found = measure(Probe("versions"))
    report = Report(
        f"{processor()}, {core_count()} cores; device: {found['device']}; "
        f"Python {platform.python_version()}, JAX {found['jax']}{'; quick runs' * quick}",
        {},
    )
    show(report.machine)
    for name in names:
        report.tables[name] = pd.DataFrame(PARTS[name](quick))
        show(_markdown(name, report.tables[name]))
    return report
