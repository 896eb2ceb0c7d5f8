"""Which figures a fit has, by the names of their files."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from cellca_jax.calibration.fit import Fit
from cellca_jax.plots.effects import dose_response, dose_series, effects_overview, treatments_overview
from cellca_jax.plots.fits import fit_overview
from cellca_jax.plots.posterior import pair_plot


def figures_of_fit(fit: Fit) -> dict[str, Callable[[], Figure]]:
    """Each is drawn when it is called. A fit that an earlier version saved may lack some."""
    has_effects = "effects" in fit.curves
    figures = {
        "effects": (effects_overview, has_effects),
        "treatments": (treatments_overview, "courses" in fit.curves),
        "dose_response": (dose_response, has_effects and bool(dose_series(fit))),
        "fit": (fit_overview, bool(fit.curves)),
        "pairs": (pair_plot, fit.samples is not None),
    }
    return {name: partial(draw, fit) for name, (draw, applies) in figures.items() if applies}
