"""Measurements that ship with the package. `data/README.md` gives their source and accuracy."""

from dataclasses import replace
from pathlib import Path

from cellca_jax.calibration.data import Curve
from cellca_jax.calibration.division.synthetic import synthetic_sizes as synthetic_sizes
from cellca_jax.tables import read_curve

_FOLDER = Path(__file__).parent / "data"
_CREDIT = "Puliafito et al. (2012)"


def puliafito_area() -> Curve:
    """The area of an MDCK colony: Puliafito et al., PNAS 109:739 (2012), Fig. 1B."""
    return replace(read_curve(_FOLDER / "puliafito_colony_area.csv", "colony_area"), label=_CREDIT)


def puliafito_density() -> Curve:
    """Cell density in MDCK colonies: Puliafito et al., PNAS 109:739 (2012), Fig. 1C."""
    return replace(read_curve(_FOLDER / "puliafito_cell_density.csv", "density"), label=_CREDIT)
