__version__ = "0.3.0"

# It wrote format 1, whose checkpoints and configs name no version.
FIRST_VERSION = "0.1.0"


def draws_as_today(version: str, engine: str, senses_maps_or_time: bool) -> bool:
    """Whether a seed gave the same cells in that version."""
    return version == __version__ or (engine == "sequential" and not senses_maps_or_time)
