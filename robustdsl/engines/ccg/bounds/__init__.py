"""Sources of bounds other than the master."""
