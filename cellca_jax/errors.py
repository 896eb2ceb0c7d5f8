"""Errors that are the user's to fix. Each message is one line: the cause, then the remedy."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class CellcaError(Exception):
    """Base class of every error that the package raises on purpose."""


class InputError(CellcaError, ValueError):
    """A setting or a file cannot be used as given."""


class FormulaError(InputError):
    """A formula has a mistake at the character `position`, counted from 0."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


class LimitError(CellcaError):
    """A run does not fit the machine's memory or the model's resolution."""


class DeviceError(CellcaError):
    """The device that was asked for is missing, or has failed. What was saved stays."""


class Stopped(CellcaError):
    """The caller set the `stop` event of a run or a fit."""


class ClusterError(CellcaError):
    """Workers or the scheduler are missing. What was saved stays, and the same command carries on."""


class UnfitWorkers(ClusterError, InputError):
    """No worker has the right installation."""


class CellcaWarning(UserWarning):
    """A result exists, but should be read with care."""


class FitWarning(CellcaWarning):
    """One of a fit's own `warnings`."""


def warn_needless(given: str, reason: str) -> None:
    """For what can do nothing, and without which the result is still the one that was asked for."""
    warnings.warn(f"{given} has no effect, since {reason}.", CellcaWarning, stacklevel=3)


def name_hint(name: str, known: Iterable[str]) -> str:
    """The right name that is nearest to a mistyped one, and all the others."""
    options = list(known)
    by_lower = {option.lower(): option for option in options}
    nearest = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    guess = f"Did you mean '{by_lower[nearest[0]]}'? " if nearest else ""
    return f"{guess}Known: {', '.join(dict.fromkeys(options)) or 'none'}."


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    return InputError(f"Unknown {kind} {name!r}. {name_hint(name, known)}")
