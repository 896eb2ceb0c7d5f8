"""Writing a file safely."""
