"""The counts that density is sensed from, on the host. They are older than the cells, so they are saved."""

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines.protocol import Member
from cellca_jax.model.geometry import Region
from cellca_jax.model.outline import ALL_TYPES
from cellca_jax.model.tissue import Tissue

_KEY = "counted"


def entries(member: Member) -> NDArray[np.int32]:
    """int32[4, entries]: the channel, the y, the x and the count."""
    tissue = member.tissue
    if _KEY in tissue.private:
        return tissue.private[_KEY]
    (x, y), types = member.geometry.wrap(tissue.x, tissue.y), tissue.types()
    channels = [
        np.stack([np.full_like(x, channel), y, x, np.ones_like(x)])[
            :, (types == counted) | (counted == ALL_TYPES)
        ]
        for channel, counted in enumerate(member.outline.densities)
    ]
    return np.concatenate(channels, axis=1)


def planes(member: Member, region: Region) -> NDArray[np.int32]:
    """int32[the outline's densities, rows, columns]"""
    channel, y, x, count = entries(member)
    counts = np.zeros((len(member.outline.densities), region.rows, region.columns), np.int32)
    np.add.at(counts, (channel, y - region.top, x - region.left), count)
    return counts


def kept_with(tissue: Tissue, counts: NDArray[np.integer], region: Region) -> Tissue:
    channel, y, x = np.nonzero(counts)
    found = np.array([channel, y + region.top, x + region.left, counts[channel, y, x]], np.int32)
    return tissue._replace(private={**tissue.private, _KEY: found})
