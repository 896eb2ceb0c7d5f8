"""Keeping what a result holds when its run is extended, with or without checkpoints."""

import shutil
import warnings
from itertools import islice
from pathlib import Path

from cellca_jax.analysis.results import computed_by
from cellca_jax.ensemble.assembling.salvage import Salvage
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.planning.schedule import schedule_of
from cellca_jax.ensemble.store import Store
from cellca_jax.errors import CellcaWarning
from cellca_jax.storage.atomic import atomic
from cellca_jax.storage.folder import differences
from cellca_jax.storage.netcdf import open_netcdf
from cellca_jax.version import draws_as_today

_RECORDS_PER_FILE = 256
_EXTENDED = {"replicas", "days", "maps", "cells"}


def _goes_on(job: Job, store: Store) -> bool:
    record, schedule = store.get(job.key), schedule_of(job)
    return record is not None and (schedule.is_done(record) or schedule.can_continue(record))


def keep_earlier_result(path: Path, plan: Plan, store: Store) -> None:
    """Finished replicas go back into the store. If some must start over and will differ, keep the file."""
    with open_netcdf(path) as result:
        salvage, versions = Salvage(result), computed_by(result)
        changed = differences(salvage.plan.settings(), plan.settings()).keys()
        if changed - _EXTENDED:  # The result is being overwritten.
            return
        finished = {job.key for job in salvage.finished_jobs()}
        lacking = (job for job in plan.jobs() if job.key in finished and not _goes_on(job, store))
        if changed <= {"replicas"}:
            while jobs := list(islice(lacking, _RECORDS_PER_FILE)):
                store.put(salvage.records(jobs))
            return
        if all(draws_as_today(version, plan.engine) for version in versions) or not any(lacking):
            return
    kept = path.with_stem(f"{path.stem}-{'-'.join(versions)}")
    with atomic(kept) as draft:
        shutil.copyfile(path, draft)
    message = (
        f"{path.parent} holds no cells to go on from, so its replicas start over, with other random "
        f"numbers than version {versions[0]} drew. The earlier result is kept as {kept.name}."
    )
    warnings.warn(message, CellcaWarning, stacklevel=2)
