"""Paths as users give them."""

import os
from pathlib import Path


def user_path(given: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. `Path.expanduser` would fail on a name such as ~$areas.xlsx."""
    return Path(os.path.expanduser(given))
