"""From a user's pictures and measured cells to squares."""
