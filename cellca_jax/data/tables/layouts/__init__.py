"""The ways in which a table lays out one quantity over time."""
