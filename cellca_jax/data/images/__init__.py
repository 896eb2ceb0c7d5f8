"""The reader of users' masks and label images."""

from cellca_jax.data.images.files import is_image
from cellca_jax.data.images.pictures import read_labels, read_mask

__all__ = ["is_image", "read_labels", "read_mask"]
