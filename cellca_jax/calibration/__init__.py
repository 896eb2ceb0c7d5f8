"""The division equation and the fits."""
