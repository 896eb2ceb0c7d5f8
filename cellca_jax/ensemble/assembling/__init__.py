"""From records to a Dataset, and back. Each kind of output is declared in one module; see `kinds`."""
