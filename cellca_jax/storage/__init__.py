"""Results, fits, configs and checkpoints on disk."""
