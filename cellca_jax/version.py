__version__ = "0.2.0"

# It wrote format 1, whose checkpoints and configs name no version.
FIRST_VERSION = "0.1.0"
