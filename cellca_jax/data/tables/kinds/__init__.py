"""The kinds of measurement, each from any of the layouts in which people keep it."""
