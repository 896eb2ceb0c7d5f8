"""`compare`."""

import os
from collections.abc import Mapping, Sequence

from cellca_jax.calibration.comparison import Comparison, compared
from cellca_jax.calibration.fit import Fit
from cellca_jax.errors import InputError
from cellca_jax.storage.fit_files import load_fit

Given = Fit | str | os.PathLike[str]


def _name(fit: Given, number: int) -> str:
    return str(fit.folder or f"fit {number}") if isinstance(fit, Fit) else str(fit)


def compare(*fits: Given | Sequence[Given] | Mapping[str, Given]) -> Comparison:
    """Set fits of the same data side by side: their errors, their free values, and where each fails.

    Give fits or their folders, or a dict of them by name. Held-out errors decide where the fits have them.
    The result prints as a report, and says when the data cannot tell the fits apart.
    """
    named: list[tuple[str, Given]] = []
    for given in fits:
        if isinstance(given, Mapping):
            named += [(str(name), fit) for name, fit in given.items()]
        else:
            some = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
            named += [(_name(fit, len(named) + number), fit) for number, fit in enumerate(some, 1)]
    if len(dict(named)) < max(2, len(named)):
        raise InputError("A comparison needs two fits or more, each of them once. Give their folders.")
    for name, fit in named:
        if not isinstance(fit, Fit | str | os.PathLike):
            raise InputError(f"{name[:60]} is no fit. Give what a fit returned, or its folder.")
    return compared({name: fit if isinstance(fit, Fit) else load_fit(fit) for name, fit in named})
