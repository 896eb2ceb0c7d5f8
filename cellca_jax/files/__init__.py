"""Finding a file, writing it safely, and telling whether it is whole."""
