"""Measurements, and the readers of tables and images. Nothing here knows of the simulator."""
