"""From a plan to a Dataset: burn-in, chunks, batches, devices, sweeps and checkpoints."""
