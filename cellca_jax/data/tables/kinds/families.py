"""Who is whose daughter. Rows come in order of time, with their track's number as their `cell`."""

import numpy as np
import pandas as pd

_LONGEST_GAP = 3  # Frames for which a cell may be missing.


def by_parents(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each track names its mother's. Founders name none, 0, or themselves."""
    cells = rows.groupby("cell").agg(
        movie=("movie", "first"),
        track=("track", "first"),
        parent=("parent", "first"),
        first=("time", "min"),
        last=("time", "max"),
    )
    numbers = pd.Series(cells.index, pd.MultiIndex.from_frame(cells[["movie", "track"]]))
    mother = numbers.reindex(pd.MultiIndex.from_frame(cells[["movie", "parent"]])).set_axis(cells.index)
    wait, frame = cells["first"] - mother.map(cells["last"]), rows.groupby("cell").time.diff().median()
    follows = wait.between(-frame / 2, (_LONGEST_GAP + 1.5) * frame) & (
        cells["first"] > mother.map(cells["first"])
    )
    daughters = mother.map(mother[follows].value_counts())
    # Beside true divisions, an only daughter is the same cell, found again after a gap.
    is_born = follows & ((daughters > 1) | (daughters.max() < 2))
    if odd := int((~is_born & ~cells.parent.isin(["", "0"]) & (cells.parent != cells.track)).sum()):
        notes.append(
            f"not taken as births: {odd:,} tracks whose mother is missing, does not end there, or has no "
            "other"
        )
    return rows.assign(mother=rows.cell.map(mother.where(is_born, -1)).astype(int))


def _branched(places: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Of one track: each spot's cell, and each cell's mother."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    cell, latest = np.full(len(places), -1), np.zeros(0, int)  # `latest` is a spot for each cell.
    mothers: list[int] = []
    for spots in np.split(np.arange(len(places)), np.flatnonzero(np.diff(frames)) + 1):
        missed = frames[spots[0]] - frames[latest] - 1
        latest, missed = latest[missed <= _LONGEST_GAP], missed[missed <= _LONGEST_GAP]
        distance = cdist(places[latest], places[spots])
        # A cell that went missing gets a spot only if no other is nearer to that.
        is_barred = (missed[:, None] > 0) & (distance > distance.min(axis=0, initial=np.inf))
        before, now = linear_sum_assignment(np.where(is_barred, 1e15, distance**2))
        before, now = (some[~is_barred[before, now]] for some in (before, now))
        cell[spots[now]], earlier = cell[latest[before]], cell[latest]
        for new in np.flatnonzero(cell[spots] < 0):
            mother = int(earlier[before[distance[before, new].argmin()]]) if before.size else -1
            for spot in [*spots[cell[spots] == mother][: mother >= 0], spots[new]]:
                cell[spot] = len(mothers)
                mothers.append(mother)
        latest = np.r_[np.delete(latest, before), spots]
    return cell, mothers


def by_branches(rows: pd.DataFrame) -> pd.DataFrame:
    """TrackMate gives a whole family one track, which has a spot for each of its cells."""
    cell, mother, first = np.zeros(len(rows), int), np.zeros(len(rows), int), 0
    places, frames = rows[["x", "y"]].to_numpy(), rows.groupby("cell").time.rank(method="dense").to_numpy()
    for spots in rows.groupby("cell").indices.values():
        is_single = frames[spots[-1]] == len(spots)
        own, mothers = (
            (np.zeros(len(spots), int), [-1]) if is_single else _branched(places[spots], frames[spots])
        )
        cell[spots], mother[spots] = first + own, np.array([one + first * (one >= 0) for one in mothers])[own]
        first += len(mothers)
    return rows.assign(cell=cell, mother=mother)
