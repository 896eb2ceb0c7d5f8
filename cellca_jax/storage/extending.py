"""Keeping what a result holds when its run is extended, with or without checkpoints."""

import shutil
import warnings
from itertools import islice
from pathlib import Path

from cellca_jax.analysis.results import computed_by
from cellca_jax.ensemble.assembling.salvage import Salvage
from cellca_jax.ensemble.planning.extension import places_in
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.errors import CellcaWarning
from cellca_jax.files.atomic import atomic
from cellca_jax.storage.batches import FolderStore
from cellca_jax.storage.inventory import KEPT, Inventory
from cellca_jax.storage.netcdf import open_netcdf

_RECORDS_PER_FILE = 256


def keep_copy(path: Path, suffix: str) -> Path:
    kept = path.with_stem(f"{path.stem}-{suffix}")
    with atomic(kept) as draft:
        shutil.copyfile(path, draft)
    Inventory(path.parent).add(KEPT, [kept])
    return kept


def _goes_on(job: Job, store: FolderStore, with_tissue: bool) -> bool:
    record, schedule = store.get(job.key, with_tissue), schedule_of(job)
    return record is not None and (schedule.is_done(record) or schedule.can_continue(record))


def carry_over(path: Path, plan: Plan, store: FolderStore) -> None:
    """Finished replicas go back into the store. If some must start over and will differ, keep the file."""
    with open_netcdf(path) as result:
        salvage, versions = Salvage(result), computed_by(result)
        if (places := places_in(salvage.plan, plan)) is None:  # The result is being overwritten.
            return
        earlier = {(places[job.key[0]], job.key[1]): job for job in salvage.finished_jobs()}
        jobs = (job for job in plan.jobs() if job.key in earlier)
        if salvage.plan.outputs == plan.outputs:
            lacking = (job.key for job in jobs if not _goes_on(job, store, with_tissue=False))
            while keys := list(islice(lacking, _RECORDS_PER_FILE)):
                store.put({key: salvage.record(earlier[key], plan.size_bins) for key in keys})
            return
    is_exact = plan.replays(versions)
    if all(store.has_cells(job.key) if is_exact else _goes_on(job, store, with_tissue=True) for job in jobs):
        return
    message = f"{path.parent} lacks the last cells of some or all replicas, so those start over"
    if not is_exact:
        kept = keep_copy(path, "-".join(versions))
        message += f", with other random numbers than version {versions[0]} drew. "
        message += f"The earlier result is kept as {kept.name}"
    warnings.warn(f"{message}.", CellcaWarning, stacklevel=2)
