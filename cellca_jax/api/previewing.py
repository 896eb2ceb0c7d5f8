"""`preview`."""

import os
import warnings
from collections.abc import Mapping

from matplotlib.figure import Figure

from cellca_jax.ensemble.executing.hardware import host_memory
from cellca_jax.ensemble.executing.replica import random_sources
from cellca_jax.ensemble.planning import limits
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import checked_seed
from cellca_jax.errors import CellcaWarning
from cellca_jax.files.atomic import atomic, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.model.arguments import checked_model, checked_parameters, checked_scenario
from cellca_jax.model.definition import Model
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Scenario
from cellca_jax.model.timetable import occurrences
from cellca_jax.plots import style
from cellca_jax.plots.maps import draw_start

PREVIEW = "preview.png"


def preview(
    scenario: Scenario | str,
    parameters: Parameters | Mapping[str, object] | None = None,
    *,
    model: Model | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw how the first replica of a seed starts, and simulate nothing. The folder `out` gets a copy."""
    chosen, values = checked_scenario(scenario), checked_parameters(parameters)
    point = Point(chosen, values, checked_model(model)).in_its_space()
    limits.check_point(point, Outputs(0), 1, host_memory())
    for caveat in chosen.caveats(values):
        warnings.warn(caveat, CellcaWarning, stacklevel=2)
    _, rng = random_sources((checked_seed(seed), 0))
    tissue = point.behaviour.seeded(chosen.seed(values, rng), rng)
    figure, (ax,) = style.panels(size=(7.0, 5.6))
    draw_start(ax, tissue, chosen.geometry(values), values.a_max, list(point.model.types))
    count = tissue.area.size
    when = "before time zero" if chosen.start_squares(values) > 1 else "at the start"
    if any(one.step == 0 for one in occurrences(point.behaviour, 0)):
        when += ", before any event"
    figure.suptitle(f"{chosen.name.capitalize()} {when}: {count:,} cell{'s' * (count != 1)}")
    if out is not None:
        folder = user_path(out)
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        with atomic(folder / PREVIEW) as draft:
            style.save(figure, draft)
    return figure
