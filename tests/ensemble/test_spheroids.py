"""Results with fields and three dimensions: what they hold, and that the seed decides them."""

import signal
import sys
from functools import cache, partial

import jax
import numpy as np
import pytest
from helpers import GPU_PATH, KILLED_AT_A_CHECKPOINT, assert_same, run_process, simulate, sweep
from PIL import Image

import cellca_jax as ca
from cellca_jax import plots

MODEL = ca.Model(
    rules={"division": "volume > 3500", "switch": "oxygen < 0.9", "potential": "-oxygen + density / 1e6"},
    constants={"consumption": 2e4},
    types={
        "live": {"share": 1, "becomes": "dead", "switch_max": 2},
        "dead": {"gamma_max": 0, "death_max": 0.5},
    },
    variables={"hunger": {"rate": "1 - oxygen", "daughters": "0"}},
    fields={
        "oxygen": {
            "diffusion": 500,
            "start": "1",
            "edge": "1",
            "uptake": "consumption / (oxygen + 1 + hunger)",
        }
    },
    events=[{"at": 0.4, "every": 1.2, "fields": {"oxygen": "0"}, "remove": "z > 50"}],
    observables={"felt": "mean(oxygen)", "size_um": "radius"},
)
GIVEN = ca.Spheroid(radius=80, width=330, cell_volume=3000), ca.Parameters(v_max=5, reach=30)
OPTIONS = {"model": MODEL, "days": 2, "replicas": 3, "track": True, "cells": "all", "maps": "all"}
every_engine = pytest.mark.parametrize(
    "engine",
    [
        "cells",
        pytest.param("sequential", marks=pytest.mark.slow),
        pytest.param("cells" + GPU_PATH, marks=pytest.mark.verify),
    ],
)


@cache
def tracked(engine):
    return simulate(*GIVEN, engine=engine, **OPTIONS)


@every_engine
def test_observables_maps_tables_and_lineages_tell_one_story(engine):
    result = tracked(engine)
    cells, last = ca.cell_table(result), result.isel(replica=0, time=-1)
    maps = ca.tissue_maps(result).isel(time=-1)
    at_cells = maps.sel({axis: cells[f"{axis}_um"].to_xarray() for axis in "xyz"}, method="nearest")
    assert at_cells.field.sel(field_name="oxygen").mean() == pytest.approx(last.felt.item(), rel=1e-5)
    assert at_cells["size"].sum() == pytest.approx(last.total_cell_volume.item(), rel=1e-5)
    assert maps.density.sum() * 990**1.5 / 1e9 == pytest.approx(len(cells))
    assert maps.density.count() * 990**1.5 == pytest.approx(last.tissue_volume.item())
    assert last.size_distribution.sum("volume_bin") == last.cell_count == len(cells)
    tree = ca.lineage(result)
    assert (tree.fate == "alive").sum() == len(cells) and (tree.fate == "died").sum() == last.deaths > 0
    assert tree.division_volume_um3.min() > 3500 and (tree.fate == "removed").any()
    assert list(ca.replica_table(result))[2:7] == [
        *(
            "tissue_volume_um3",
            "cell_count",
            "density_per_mm3",
            "median_cell_volume_um3",
            "total_cell_volume_um3",
        )
    ]
    assert "area" not in " ".join(map(str, [*result.variables, *tree, *cells, *ca.division_times(result)]))


def test_radial_profiles_are_means_over_shells():
    result = tracked("cells")
    maps = ca.tissue_maps(result).isel(time=-1)
    profiles = ca.radial_profiles(result, 50).isel(replica=0, time=-1)
    density = maps.density.fillna(0)
    away = sum(
        (maps[axis] - maps[axis].weighted(density.sum(set("xyz") - {axis})).mean()) ** 2 for axis in "xyz"
    )
    shell = (away >= 50**2) & (away < 100**2)
    wanted = {
        "oxygen": maps.field.where(shell).mean(),
        "density_dead": (maps.share.sel(type="dead") * density).fillna(0).where(shell).mean(),
        "hunger": maps["mean"].weighted(density * shell).mean(),
    }
    for name, mean in wanted.items():
        assert profiles[name].sel(radius=75).item() == pytest.approx(mean.item(), rel=1e-5)
    assert ca.radial_velocity(result, ring=50).cells.sum() == result.cell_count[:, -1].sum()
    assert ca.velocity_field(result).vz.dims == ("z", "y", "x")
    assert ca.colony_radius(result)[0, 0] == pytest.approx(80, rel=0.06)
    with_areas = partial(plots.plot_curve, measured=ca.datasets.puliafito_area())
    for analysis in (ca.edge_roughness, ca.rim_fit, plots.plot_velocity_field, with_areas):
        with pytest.raises(ca.InputError, match="needs a plane"):
            analysis(result)


@every_engine
@pytest.mark.filterwarnings("ignore:.*lies outside the run")
def test_a_run_goes_on_from_its_folder(engine, tmp_path):
    options = {**OPTIONS, "engine": engine, "out": tmp_path, "checkpoint_every": 0}
    simulate(*GIVEN, **options | {"days": 1, "replicas": 2})
    simulate(*GIVEN, **options | {"replicas": 2, "extend": True, "keep_cells": False})
    for path in (tmp_path / "checkpoints").iterdir():  # So that the first two come back from the result.
        path.unlink()
    assert_same(simulate(*GIVEN, **options, extend=True), tracked(engine))
    with pytest.raises(ca.InputError, match="diffusion"):
        simulate(*GIVEN, **options | {"model": MODEL.replace(fields={"oxygen.diffusion": 9})}, extend=True)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cells", "sequential"])
def test_a_run_that_is_killed_resumes_to_the_same_numbers(engine, tmp_path):
    ca.write_config(tmp_path / "run.toml", *GIVEN, **OPTIONS, seed=1, engine=engine)
    line = ["run", "run.toml", "--out", "out", "--checkpoint-every", "0", "--workers", "1"]
    done = run_process([sys.executable, "-c", KILLED_AT_A_CHECKPOINT, *line], tmp_path)
    assert done.returncode == -signal.SIGKILL, done.stderr
    assert_same(simulate(**ca.read_config(tmp_path / "run.toml"), out=tmp_path / "out"), tracked(engine))


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as client:
        assert_same(simulate(*GIVEN, engine="cells", client=client, **OPTIONS), tracked("cells"))


@pytest.mark.slow
def test_a_sweep_has_each_points_own_domain_and_fields(tmp_path):
    vary = {"consumption": [1e3, 2e4], "width": [330, 270]}
    swept = sweep(
        GIVEN[0], vary, parameters=GIVEN[1], **OPTIONS | {"replicas": 1}, batch_size=2, out=tmp_path
    )
    names = ["cell_count_dead", "felt", "field_map_oxygen"]
    first = tracked("cells").isel(replica=[0], map_replica=[0])
    assert_same(swept[names].sel(consumption=2e4, width=330, drop=True), first[names])
    assert (
        swept.felt.sel(consumption=1e3)[..., -1].min() > 0.95 > swept.felt.sel(consumption=2e4)[..., -1].max()
    )
    for width, cubes in ((330, 11), (270, 9)):
        oxygen = ca.tissue_maps(swept.sel(consumption=1e3, width=width)).field[0, -1].dropna("x", how="all")
        np.testing.assert_allclose(oxygen.x, (np.arange(cubes) - cubes // 2) * 990**0.5, atol=1e-6)
    assert len(ca.export(swept, tmp_path, format="tiff")) == 4


@pytest.mark.slow
def test_gradients_pass_through_a_field_in_three_dimensions():
    model = ca.Model(
        {"growth": "food"},
        {"lasting": 1.0},
        fields={"food": {"diffusion": 10, "start": "1", "decay": "1 / lasting"}},
    )
    given = (
        ca.Block(width=200, height=200, depth=200, cell_volume=1000),
        ca.Parameters(gamma_max=0, alpha=0.5),
    )
    means = ca.core.expected(ca.core.System(*given, model, 1), observables="total_cell_volume")
    slopes = jax.grad(lambda values: jax.numpy.log(means(values, jax.random.key(1))["total_cell_volume"][0]))
    # ln V rises by alpha · lasting · (1 − exp(−t / lasting)).
    wanted = {"alpha": 1 - np.exp(-1), "lasting": 0.5 * (1 - 2 * np.exp(-1))}
    assert slopes({"alpha": 0.5, "lasting": 1.0}) == pytest.approx(wanted, rel=0.03)
    found = ca.elasticities(*given, model=model, times=1, seed=1, replicas=8, progress=False)
    assert found.elasticity.sel(value="lasting", observable="total_cell_volume").item() == pytest.approx(
        wanted["lasting"], rel=0.03
    )


@pytest.mark.slow
def test_figures_show_slices_fields_and_profiles(tmp_path):
    result = tracked("cells")
    names = {path.stem for path in ca.save_figures(result, tmp_path, colour="oxygen")}
    assert names >= {
        "slices",
        "field_maps_oxygen",
        "radial_field_oxygen",
        "radial_types",
        "tissue_volume",
        "movie",
    }
    with Image.open(tmp_path / "movie.gif") as movie:
        assert movie.n_frames == result.map_time.size
    for ax in plots.slices(result).axes[5:10]:
        z = float(ax.get_title().split()[-2])
        shown = result.field_map_oxygen[0, -1].sel(z=z, method="nearest")
        np.testing.assert_array_equal(ax.images[0].get_array(), shown)
    assert plots.plot_curve(result).get_ylabel() == "Tissue volume (µm³)"
    assert "middle slice" in ca.preview(*GIVEN, model=MODEL).axes[0].get_title()
