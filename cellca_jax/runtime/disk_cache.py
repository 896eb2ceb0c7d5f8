"""JAX's persistent compilation cache: private to the user, bounded, and never a cause of failure."""

import contextlib
import hashlib
import os
import platform
import time
import warnings
from functools import cache
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path

MOST_BYTES = 256 * 2**20
_WRITE_SECONDS = 2


def _processor() -> str:
    """Nodes of a cluster share a home folder, but not always an instruction set."""
    features = platform.processor() if platform.system() != "Linux" else ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


def _is_private(folder: Path) -> bool:
    """The cache holds machine code, so nobody else may be able to write to it."""
    status = folder.stat()
    return os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _is_intact(entry: Path) -> bool:
    """Whether the entry unpacks. JAX would skip a damaged one for ever, and never replace it."""
    from jax._src.compilation_cache import decompress_executable

    try:
        return bool(decompress_executable(entry.read_bytes()))
    except Exception:  # The codec, and so the error, depends on what is installed.
        return False


def tidy(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Drop the oldest entries beyond the bound, and damaged ones among those not yet checked."""
    stamp = folder / "checked"
    checked = stamp.stat().st_mtime if stamp.exists() else 0.0
    entries = sorted(
        ((entry.stat(), entry) for entry in [*folder.glob("*-cache"), *folder.glob("*-trace")]),
        key=lambda pair: -pair[0].st_mtime,
    )
    total = 0
    for status, entry in entries:
        total += status.st_size
        is_new = status.st_mtime >= checked - _WRITE_SECONDS
        if total > most_bytes or (is_new and entry.name.endswith("-cache") and not _is_intact(entry)):
            entry.unlink(missing_ok=True)
    stamp.write_text(time.ctime())


@cache
def enable_disk_cache() -> Path | None:
    """Use CELLCA_CACHE or the user's cache folder, unless that is "off" or JAX has a cache already.

    It returns the folder, if there is one of our own.
    """
    chosen = os.environ.get("CELLCA_CACHE")
    if chosen == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return None
    root = Path(chosen) if chosen else user_cache_path("cellca_jax")
    folder = root / _processor()
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        if not _is_private(folder):
            return None
        tidy(folder)
    except (OSError, ImportError):
        return None
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    # XLA's own caches would share the folder. Nothing bounds them, and a failed write there is fatal.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    compilation_cache.reset_cache()
    return folder
