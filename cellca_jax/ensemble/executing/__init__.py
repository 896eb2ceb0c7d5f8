"""Running a plan on cores, accelerators or a cluster."""
