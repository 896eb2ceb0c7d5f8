"""Running the core fast: batches, growth of buffers, compiling, caches, and all tuning for a device."""
