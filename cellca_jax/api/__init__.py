"""The public functions that tie the layers together. The command line calls only these."""
