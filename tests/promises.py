"""What a release offers, and what its arguments and flags do, as plain data.

`python tests/promises.py FILE`, run with a release installed, writes that release's record.
"""

import contextlib
import dataclasses
import inspect
import json
import re
import shlex
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import cellca_jax as ca
from cellca_jax.api import running, searching
from cellca_jax.cli import cellca
from cellca_jax.data.reading_options import READING_OPTIONS

RELEASED = Path(__file__).parent / "data" / "released" / "1"
SECOND = RELEASED.with_name("2")
# The keywords that a function's ** takes.
KEYWORDS = {
    "simulate": [*running.RunOptions.__annotations__],
    "fit_colony": [*searching.SearchOptions.__annotations__],
    "predict_disc": [*running.Placement.__annotations__],
    "inspect": [*READING_OPTIONS],
}


def _bounds(field):
    return re.sub(r" at 0x\w+", "", repr(field.metadata))


def _signature(function):
    """In order, each argument's name, kind and default."""
    return [
        [
            name,
            argument.kind.name,
            "required" if argument.default is argument.empty else repr(argument.default),
        ]
        for name, argument in inspect.signature(function).parameters.items()
    ]


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("cellca_jax")]
    found = {
        "is a": {
            base.__name__: True for base in kind.__mro__ if base not in own or base.__name__ in ca.__all__
        }
    }
    for name in {name for base in own for name in vars(base) if not name.startswith(("_", "model_"))}:
        member = getattr(kind, name)
        found[name] = {"signature": _signature(member)} if inspect.isroutine(member) else {}
    for name, field in getattr(kind, "model_fields", {}).items():
        found[name] = {"default": field.default, "unit": kind.unit(name), "bounds": _bounds(field)}
    if dataclasses.is_dataclass(kind):
        found |= {field.name: {} for field in dataclasses.fields(kind)} | {"signature": _signature(kind)}
    return found | ({"fields": list(kind._fields)} if hasattr(kind, "_fields") else {})


def names():
    public = {name: getattr(ca, name) for name in ca.__all__ if name not in ("plots", "datasets", "core")}
    public |= {"core.System": ca.core.System} if "core" in ca.__all__ else {}
    public |= {f"plots.{name}": getattr(ca.plots, name) for name in ca.plots.__all__}
    public |= {
        f"datasets.{name}": getattr(ca.datasets, name)
        for name in ("puliafito_area", "puliafito_density", "synthetic_sizes", "jin_scratches")
    }
    sizes = ca.read_sizes({"time_d": [0, 0], "area_um2": [1.5, 2.5]})
    returned = [
        sizes,
        sizes.samples[0],
        ca.datasets.puliafito_area(),
        ca.fit_speed()["v_max"],
        ca.inspect({"area": [5, 7]}),
    ]
    returned += [ca.simulate("box", dry_run=True), ca.read_shares({"share": [0.4, 0.5]})]
    returned += [ca.read_profiles({"time_d": [0], "radius_um": [0], "density_per_mm2": [1]})]
    returned += [ca.read_division_times({"area_um2": [5], "tau_d": [1]})]
    returned += [ca.datasets.jin_scratches(), ca.compare(dict.fromkeys("ab", SECOND / "division"))]
    public |= {f"returned {type(value).__name__}": type(value) for value in returned}
    found = {
        name: _members(one) if inspect.isclass(one) else {"signature": _signature(one)}
        for name, one in public.items()
    }
    for name, keywords in KEYWORDS.items():
        found[name]["keywords"] = dict.fromkeys(keywords, True)
    return found


def flags(command=cellca, path="cellca"):
    found = {path: {}}
    for one in command.params:
        for name in (*one.opts, *one.secondary_opts):
            found[path][name] = {
                "takes": "nothing" if getattr(one, "is_flag", False) else one.nargs,
                "required": one.required,
            }
            found[path][name] |= {"repeats": True} if one.multiple else {}
    for name, child in getattr(command, "commands", {}).items():
        found |= flags(child, f"{path} {name}")
    return found


def plain(value):
    """Tables and arrays are cut down to their shape and their mean."""
    if isinstance(value, xr.Dataset | pd.DataFrame):
        return {str(name): plain(value[name]) for name in getattr(value, "variables", value)}
    if isinstance(value, xr.DataArray | pd.Series | np.ndarray):
        array = np.asarray(value)
        is_numeric = array.dtype.kind in "fiub" and np.isfinite(array.astype(float)).any()
        mean = float(array[np.isfinite(array)].mean(dtype=float)) if is_numeric else None
        return {"shape": list(array.shape), "mean": mean, "unit": getattr(value, "attrs", {}).get("units")}
    if isinstance(value, ca.Fit):
        return plain({"estimates": value.estimates, "parameters": value.parameters})
    if isinstance(value, ca.Model | ca.Pattern):
        return plain(value.settings())
    if hasattr(value, "model_dump") or dataclasses.is_dataclass(value):
        return plain({name: one for name, one in vars(value).items() if name != "notes" and one is not None})
    if isinstance(value, dict):
        return {str(name): plain(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value


TABLES = {
    "cells.csv": "when;a;n\n0;1,250;7\n0;2,500;8\n0;3,750;9\n2;1,250;3\n2;2,500;2\n2;3,750;1\n",
    "curve.csv": "when,a,rho,v\n0,5,7,1.5\n12,6,9,2.5\n",
    "rings.csv": "who,when,r,rho\nx,0,0,5\nx,0,1,6\ny,0,0,7\n",
    "pairs.csv": "p,q\n40,60\n55,45\n48,52\n70,30\n",
    "curves.csv": "a,,b,\nX,Y,X,Y\n1,2,1,2\n2,3,2,3\n3,1,4,1\n",
    "p.toml": "alpha = 1.1",
    "spots.csv": "p,q,a\n10,20,300\n80,25,200\n45,90,250\n",
    "gaps.csv": "well,hours,w\nA,0,400\nA,6,300\nB,0,420\nB,6,350\n",
}
# The sequential engine draws the same numbers in every release.
_DISC = 'ca.Disc(radius=100), engine="sequential", seed=1, progress=False'
_CELLS = 'area_column="a", time_column="when", decimal=","'
CALLS = [
    f"ca.simulate({_DISC}, days=0.5)",
    f"ca.simulate({_DISC}, parameters=ca.Parameters(v_max='1 mm/d', neighbours=4), days='18 h', replicas=2, "
    "every=0.25, track=True, lag=60, maps='all', cells=[0.25], workers=1, batch_size=1)",
    f"ca.sweep({_DISC}, vary={{'v_max': '10:40:3:log', 'radius': [60, 90]}}, days=0.25, replicas=1, "
    "independent=True)",
    f"ca.sweep({_DISC}, vary={{'alpha': (1, 2)}}, sample='lhs', samples=3, days=0.25, replicas=1)",
    f"ca.sweep({_DISC}, points={{'a0': [60, 70]}}, days=0.25, replicas=1)",
    "ca.simulate(ca.Colony(start_area=5000), engine='sequential', seed=2, days=1, replicas=1, "
    "progress=False)",
    "ca.simulate(ca.Box(grid=4), engine='sequential', seed=2, replicas=1, progress=False)",
    "ca.sweep('colony', {'alpha': [1, 2]}, dry_run=True)[:3]",
    f"ca.read_sizes('cells.csv', {_CELLS}, count_column='none', pixel_size=2, frame_interval='3 h')",
    f"ca.read_sizes('cells.csv', {_CELLS}, count_column='n', area_unit='mm2', time_unit='h')",
    "ca.read_sizes('curves.csv', area_unit='um2', times='0,6 h', kind='area-weighted')",
    "ca.read_sizes('book.xlsx', sheet='second')",
    "ca.read_curve('curve.csv', 'density', time_column='when', time_unit='h', density_column='rho', "
    "density_unit='1/cm2')",
    "ca.read_curve('curve.csv', 'rms_velocity', time_column='when', time_unit='d', value_column='v', "
    "value_unit='um/min')",
    "ca.read_profiles('rings.csv', tissue_column='who', time_column='when', time_unit='d', radius_unit='mm', "
    "density_column='rho', density_unit='1/mm2', radius_column='r')",
    "ca.inspect('cells.csv', area_column='a', time_column='when', decimal=',', count_column='none').table",
    "ca.fit_asymmetry('pairs.csv', daughter_columns='p,q', fixed={'f_min': 0.2}, parameters='p.toml')",
    "ca.fit_speed('18+-3 h', (5, 1), 9000)",
    "ca.fit_growth(0.8, parameters=ca.Parameters(a0=60))",
    "ca.growth_exponent(ca.Parameters())",
    "[ca.datasets.puliafito_area(), ca.datasets.puliafito_density()]",
    "ca.read_config(RELEASED / 'sweep' / 'config.toml')",
    "[ca.colony_radius(colony), ca.transition_time(colony), ca.edge_roughness(colony), "
    "ca.radial_density(colony)]",
    "[ca.replica_table(colony), ca.summary_table(colony), ca.cell_table(colony), ca.lineage(colony, 1)]",
    "[ca.rms_velocity(colony), ca.velocity_field(colony), ca.radial_velocity(colony)]",
    "[ca.division_times(colony), ca.division_time_distribution(colony)]",
    "ca.sensitivity(ca.load(RELEASED / 'sweep'), 'cell_count')",
    f"ca.simulate({_DISC}, parameters=ca.Parameters(stages=3, persistence=0.4, death_max=1), days=1, "
    "replicas=2, track=True, model=ca.Model({'death': 'fill**n * (x > 0)', 'potential': 'y / 100'}, "
    "{'n': 2}, {'a': {'share': 0.5, 'alpha': 2}, 'b': {'share': 0.5, 'rules': {'migration': '0.5'}}}))",
    "ca.simulate(ca.Scratch(width=400, height=150, gap=150), engine='sequential', seed=1, days=0.5, "
    "replicas=1, track=True, lag=120, progress=False)",
    "ca.simulate(**ca.read_config(SECOND / 'pattern' / 'config.toml') | {'engine': 'sequential'}, "
    "progress=False)",
    "ca.read_cells('spots.csv', x_column='p', y_column='q', area_column='a', position_unit='um', "
    "area_unit='um2').columns",
    "ca.read_scratches('gaps.csv', time_column='hours', time_unit='h', value_column='w', value_unit='um')",
    "[ca.closure_table(pattern), ca.density_along_x(pattern), ca.tissue_maps(pattern)]",
    "[ca.replica_table(types), ca.cell_table(types), ca.lineage(types, 1), ca.model_of(types).settings()]",
    "[ca.load_fit(SECOND / 'scratch_fit'), ca.load_fit(SECOND / 'division')]",
    "[ca.example('wound')['model'].settings(), ca.example('wound')['parameters'], "
    "ca.config_of(types)['days']]",
    "[ca.to_number('2 mm', 'µm', 'x'), ca.to_count('3', 'n')]",
]
_WHERE = "--seed 3 --engine cells --workers 2 --batch-size 4 --scheduler tcp://s --checkpoint-every 5"
_WHERE += " --no-progress"
_MODEL = "--set a0=70 --set m=2 --parameters p.toml --out o --overwrite"
_RUN = (
    f"--replicas 2 --days 3 --every 1 --maps 1 --cells 2 --track --lag 9 --extend --dry-run {_MODEL} {_WHERE}"
)
_UNITS = "--pixel-size 2 --frame-interval 3 --time-unit h --decimal , --sheet s --time-column t"
_SEARCH = (
    f"--free alpha --range alpha=1:2 --simulations 9 --colonies 8 --noise 0.1 {_MODEL} {_WHERE} {_UNITS}"
)
_RULES = "--rule death=fill*k --constant k=0.5"
_PICKS = "--where w=1 --pool --date-order dmy"
_SPOTS = (
    "--set cells=spots.csv --x-column p --y-column q --area-column a --position-unit um --area-unit um2 "
    f"--decimal . {_RULES} --worker-timeout 7 --out o"
)
_TISSUES = (
    "--profiles f --tissues 1 --config p.toml --worker-timeout 7 --density-column d --tissue-column w "
    f"--density-unit v {_RULES} {_PICKS}"
)
_STRIPS = "--x-column x --position-unit u --value-column v --value-unit V"
_GROUPS = "--per-group v_max --group-by g --hold-out 2"
# By the function that each must call.
LINES = {
    f"run box {_RUN}": "simulate",
    "run disc --no-track --progress --out o": "simulate",
    f"sweep box --vary alpha=1,2 --sample lhs --samples 4 --points f --independent {_RUN}": "sweep",
    "sweep disc --no-track --progress --out o": "sweep",
    "fit division f g --loss l2 --free a0 --starts 2 --guess k=1 --division-times d --area-column a "
    f"--count-column c --area-unit u --times 1 --kind number {_MODEL} {_UNITS}": "fit_division",
    f"fit asymmetry f --daughter-columns a,b --decimal . --sheet s {_MODEL}": "fit_asymmetry",
    f"fit speed --cycle-time 1 --transition-time 2 --start-area 3 {_MODEL}": "fit_speed",
    f"fit growth --cycle-time 1 {_MODEL}": "fit_growth",
    "fit colony --area f --density g --area-column a --density-column d --area-unit u --density-unit v "
    f"{_SEARCH}": "fit_colony",
    "fit disc --profiles f --tissues 1 --radius-column r --density-column d --tissue-column w --radius-unit "
    f"u --density-unit v {_SEARCH}": "fit_disc",
    f"inspect f {_UNITS} --area-column a --count-column c --density-column d --value-column v "
    "--radius-column r --tissue-column w --daughter-columns p,q --area-unit A --density-unit D --value-unit "
    "V --radius-unit R --times 1 --kind k": "inspect",
    "plot COLONY --area curve.csv --density curve.csv --measured rms_velocity=curve.csv --replica 1 --format "
    "svg --no-movie --out o --time-column when --area-column a --density-column rho --value-column v "
    "--frame-interval 60 --pixel-size 2 --density-unit 1/cm2 --value-unit um/h --decimal .": "save_figures",
    "plot COLONY --area curve.csv --movie --out o --time-column when --time-unit h --area-column a "
    "--area-unit mm2": "save_figures",
    "export COLONY --out o --overwrite": "export",
    "bench --only size --quick --out o": "bench",
    "bench --all": "bench",
    f"run pattern {_SPOTS} --keep-cells": "simulate",
    "run wound --no-keep-cells --out o": "simulate",
    "run disc --preview --out o": "preview",
    f"sweep pattern --vary k=0,1 {_SPOTS} --keep-cells": "sweep",
    "sweep box --points f --where w=1 --sheet s --no-keep-cells --out o": "sweep",
    "sweep disc --preview --out o": "preview",
    f"fit division f --config p.toml {_RULES} {_PICKS} --out o": "fit_division",
    "fit asymmetry f --where w=1 --pool --out o": "fit_asymmetry",
    f"fit colony --area f --config p.toml --hold-out 2 --worker-timeout 7 {_RULES} {_PICKS} "
    "--out o": "fit_colony",
    f"fit disc {_TISSUES} {_GROUPS} --start profile --out o": "fit_disc",
    f"fit scratch {_TISSUES} {_GROUPS} {_STRIPS} {_SEARCH}": "fit_scratch",
    f"predict scratch {_TISSUES} {_STRIPS} --start even --replicas 2 --radius-column r --radius-unit R "
    f"{_MODEL} {_WHERE} {_UNITS}": "predict",
    "compare f g": "compare",
    "explore f --port 1 --browser": "explore",
    "explore --no-browser": "explore",
    f"inspect f --csv c --x-column x --y-column y --position-unit u {_PICKS}": "inspect",
}


class _Called(Exception):
    pass


def _arguments_of(line, function):
    """What a command line passes to the Python function, by name. One file is as good as a list of one."""
    signature = inspect.signature(getattr(ca, function))

    def stop(*arguments, **options):
        raise _Called(signature.bind(*arguments, **options))

    stop.__name__ = function
    words = [str(RELEASED / "colony") if word == "COLONY" else word for word in shlex.split(line)]
    with mock.patch.object(ca, function, stop):
        try:
            cellca.main(words, standalone_mode=False)
        except _Called as call:
            found = call.args[0].arguments
    found |= found.pop("options", {}) | found.pop("reading", {})
    found = {
        name: one for name, one in found.items() if not callable(one) and not isinstance(one, xr.Dataset)
    }
    return {
        name: one[0] if isinstance(one, list | tuple) and len(one) == 1 else one
        for name, one in found.items()
    }


def meanings():
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        for name, text in TABLES.items():
            Path(name).write_text(text)
        with pd.ExcelWriter("book.xlsx") as book:
            for sheet, area in (("first", 5), ("second", 7)):
                pd.DataFrame({"time_d": [0, 0], "area_um2": [area, 9]}).to_excel(
                    book, sheet_name=sheet, index=False
                )
        known = {"ca": ca, "RELEASED": RELEASED, "SECOND": SECOND, "colony": ca.load(RELEASED / "colony")}
        known |= {name: ca.load(SECOND / name) for name in ("pattern", "types")}
        found = {call: eval(call, known) for call in CALLS}
        return plain(found | {f"cellca {line}": _arguments_of(line, name) for line, name in LINES.items()})


PARTS = {"names": names, "flags": flags, "meanings": meanings}

if __name__ == "__main__":
    record = {name: part() for name, part in PARTS.items()}
    # A line per entry keeps the file readable in a diff.
    parts = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(
            f"{json.dumps(key)}: {json.dumps(one, ensure_ascii=False, sort_keys=True)}"
            for key, one in part.items()
        )
        + "\n}"
        for name, part in record.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
