"""Slopes of ensemble means, from differences between runs that share their random numbers."""
