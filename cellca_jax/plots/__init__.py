"""Figures. Each `plot_` function draws on the axes that it is given, or on new ones, and returns them."""

from cellca_jax.plots.cells import plot_division_time_distribution, plot_division_times, plot_sizes
from cellca_jax.plots.curves import plot_curve
from cellca_jax.plots.effects import dose_response, effects_overview, plot_effects, treatments_overview
from cellca_jax.plots.elasticities import elasticity_overview, plot_elasticities
from cellca_jax.plots.fit_catalogue import figures_of_fit
from cellca_jax.plots.fits import (
    fit_overview,
    plot_asymmetry,
    plot_division_rate,
    plot_fitted_sizes,
    plot_growth_exponent,
    plot_loss_surface,
    plot_speed_range,
)
from cellca_jax.plots.maps import (
    plot_density_map,
    plot_density_maps,
    plot_field_map,
    plot_type_map,
    plot_variable_map,
    slices,
)
from cellca_jax.plots.movie import save_movie
from cellca_jax.plots.overview import overview
from cellca_jax.plots.posterior import pair_plot, plot_prediction
from cellca_jax.plots.radial import plot_radial_density, plot_radial_profile, plot_radial_types
from cellca_jax.plots.sweeps import plot_family, plot_heat_map, plot_sensitivity
from cellca_jax.plots.tissues import plot_profiles, prediction_overview
from cellca_jax.plots.tracks import plot_cycle_times, plot_displacements
from cellca_jax.plots.types import plot_type_counts
from cellca_jax.plots.velocity import plot_radial_velocity, plot_speed_map, plot_velocity_field
from cellca_jax.plots.wells import wells_overview
from cellca_jax.plots.wound import plot_closure, plot_density_along_x, plot_front_speed

__all__ = [
    "dose_response",
    "effects_overview",
    "elasticity_overview",
    "figures_of_fit",
    "fit_overview",
    "overview",
    "pair_plot",
    "plot_asymmetry",
    "plot_closure",
    "plot_curve",
    "plot_cycle_times",
    "plot_density_along_x",
    "plot_density_map",
    "plot_density_maps",
    "plot_displacements",
    "plot_division_rate",
    "plot_division_time_distribution",
    "plot_division_times",
    "plot_effects",
    "plot_elasticities",
    "plot_family",
    "plot_field_map",
    "plot_fitted_sizes",
    "plot_front_speed",
    "plot_growth_exponent",
    "plot_heat_map",
    "plot_loss_surface",
    "plot_prediction",
    "plot_profiles",
    "plot_radial_density",
    "plot_radial_profile",
    "plot_radial_types",
    "plot_radial_velocity",
    "plot_sensitivity",
    "plot_sizes",
    "plot_speed_map",
    "plot_speed_range",
    "plot_type_counts",
    "plot_type_map",
    "plot_variable_map",
    "plot_velocity_field",
    "prediction_overview",
    "save_movie",
    "slices",
    "treatments_overview",
    "wells_overview",
]
