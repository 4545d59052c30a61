"""Tasks that give lower bounds, beside the main loop's master."""
