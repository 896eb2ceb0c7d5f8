"""Measurements that ship with the package. `data/README.md` gives their source and accuracy."""

from dataclasses import replace
from pathlib import Path

from cellca_jax.calibration.division.synthetic import synthetic_sizes as synthetic_sizes
from cellca_jax.data.measurements import Curve, Scratches
from cellca_jax.data.tables import read_curve, read_scratches

_FOLDER = Path(__file__).parent / "data"
_CREDIT = "Puliafito et al. (2012)"
JIN_SCRATCHES = _FOLDER / "jin_scratch_density.csv"
# Melanoma spheroids, one in each row: Browning et al., eLife 10:e73020 (2021). It is for `fit_curves`.
BROWNING_SPHEROIDS = _FOLDER / "browning_spheroids.csv"


def puliafito_area() -> Curve:
    """The area of an MDCK colony: Puliafito et al., PNAS 109:739 (2012), Fig. 1B."""
    return replace(read_curve(_FOLDER / "puliafito_colony_area.csv", "colony_area"), label=_CREDIT)


def puliafito_density() -> Curve:
    """Cell density in MDCK colonies: Puliafito et al., PNAS 109:739 (2012), Fig. 1C."""
    return replace(read_curve(_FOLDER / "puliafito_cell_density.csv", "density"), label=_CREDIT)


def jin_scratches() -> Scratches:
    """Scratch assays of PC-3 cells, at six seedings: Jin et al., J. Theor. Biol. 390:136 (2016)."""
    return replace(read_scratches(JIN_SCRATCHES), label="Jin et al. (2016)")
