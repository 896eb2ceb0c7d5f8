"""Solving for fields. `processes.fields` says what is solved, and `solver` how.

A field is a flat array over the frame, whatever the layout of the cells.
"""
