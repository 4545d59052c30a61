"""The outer problem: the best first stage against the scenarios found so far."""
