"""One file for each way to bound a block's cost on the whole set."""
