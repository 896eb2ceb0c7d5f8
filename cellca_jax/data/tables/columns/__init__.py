"""Choosing the columns of a table, and reading them in the model's units."""
