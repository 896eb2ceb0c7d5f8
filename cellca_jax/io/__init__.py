"""Configs, results and users' tables."""
