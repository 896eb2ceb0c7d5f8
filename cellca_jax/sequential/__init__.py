"""The paper's algorithm word for word, compiled by Numba. Begin with `step`.

It is the readable reference for the tests and the baseline of the benchmark.
"""
