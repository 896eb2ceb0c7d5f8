"""Write docs/gallery.md, with a new picture of each example, or of those that are named."""

import sys
from functools import partial

import xarray as xr
from matplotlib.axes import Axes

import cellca_jax as ca
from cellca_jax import plots
from experiments.common import DOCS, SEED, panels, save

INTRODUCTION = """# Gallery

`cellca example` lists these configs, `cellca run NAME` runs one, and `cellca example NAME > NAME.toml`
saves it for you to change. In Python it is `ca.simulate(**ca.example(NAME))`. Each picture shows 15
replicas, and the map is the first one's. `python -m experiments.gallery` writes this page.
"""


def with_and_without_persistence(result: xr.Dataset, ax: Axes) -> None:
    arguments = ca.example("persistent")
    arguments["parameters"] = arguments["parameters"].replace(persistence=0)
    plots.plot_curve(result, "colony_area", ax, label="persistence 0.7")
    plots.plot_curve(ca.simulate(**arguments, seed=SEED), "colony_area", ax, label="persistence 0")


def count_and_deaths(result: xr.Dataset, ax: Axes) -> None:
    plots.plot_curve(result, "cell_count", ax, label="Living")
    plots.plot_curve(result, "deaths", ax, label="Dead so far")
    ax.set(yscale="linear", ylabel="Cells", ylim=(0, None))


def three_radii(result: xr.Dataset, ax: Axes) -> None:
    for name in ("outer", "inhibited", "necrotic"):
        plots.plot_curve(result, f"{name}_radius_um", ax, label=name.capitalize())
    ax.set(yscale="linear", ylabel="Radius (µm)", ylim=(0, None))


PANELS = {
    "colony": (plots.plot_density_map, plots.plot_curve),
    "sizer": (plots.plot_sizes, plots.plot_division_times),
    "erlang": (partial(plots.plot_curve, name="cell_count"), plots.plot_division_time_distribution),
    "turnover": (plots.plot_density_map, count_and_deaths),
    "persistent": (plots.plot_density_map, with_and_without_persistence),
    "spreading": (plots.plot_density_map, plots.plot_radial_density),
    "competition": (partial(plots.plot_type_map, time=3), plots.plot_type_counts),
    "wound": (partial(plots.plot_type_map, time=1.5), plots.plot_type_counts),
    "sorting": (partial(plots.plot_type_map, time=0), plots.plot_type_map),
    "adder": (partial(plots.plot_variable_map, name="age"), partial(plots.plot_curve, name="mean_age_d")),
    "mutation": (partial(plots.plot_type_map, time=28), plots.plot_type_counts),
    "regrowth": (partial(plots.plot_type_map, time=4), partial(plots.plot_curve, name="cells_in_wound")),
    "washout": (
        partial(plots.plot_curve, name="mean_damage"),
        partial(plots.plot_curve, name="cells_in_wound"),
    ),
    "round": (plots.plot_density_map, partial(plots.plot_curve, name="size_um")),
    "steered": (partial(plots.plot_variable_map, name="px"), partial(plots.plot_curve, name="mean_x_um")),
    "flock": (partial(plots.plot_variable_map, name="px", time=0.5), partial(plots.plot_curve, name="order")),
    "nutrient": (plots.plot_density_map, partial(plots.plot_radial_profile, name="nutrient")),
    "medium": (partial(plots.plot_curve, name="felt"), partial(plots.plot_curve, name="cell_count")),
    "chemotaxis": (plots.plot_density_map, partial(plots.plot_field_map, name="signal")),
    "necrosis": (plots.plot_type_map, partial(plots.plot_radial_profile, name="oxygen")),
    "mdck": (plots.plot_density_map, plots.plot_radial_density),
    "pc3": (partial(plots.plot_density_map, time=1), plots.plot_density_along_x),
    "wm983b": (plots.plot_type_map, three_radii),
    "wm793b": (plots.plot_type_map, three_radii),
}
FINER = ("adder", "washout", "medium")  # Their curves turn too quickly for the usual outputs.


def draw(name: str) -> None:
    result = ca.simulate(**ca.example(name) | ({"every": 0.125} if name in FINER else {}), seed=SEED)
    figure, axes = panels(1, 2)
    for plot, ax in zip(PANELS[name], axes, strict=True):
        plot(result, ax=ax)
    save(figure, f"example_{name}")
    if name == "necrosis":
        save(plots.slices(result), "necrosis_slices")


sections = [INTRODUCTION]
for name, shows in ca.examples().items():
    if name in (sys.argv[1:] or [name]):
        draw(name)
    config = ca.example_path(name).read_text("utf-8").split("\n", 1)[1]
    sections.append(
        f"## {name}\n\n{shows}\n\n![{name}](figures/example_{name}.png)\n\n```toml\n{config}```\n"
    )
(DOCS / "gallery.md").write_text("\n".join(sections), encoding="utf-8")
