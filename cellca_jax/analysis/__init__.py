"""Observables of a snapshot, and analyses of a result."""
