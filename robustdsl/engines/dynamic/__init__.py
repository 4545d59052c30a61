"""Policies with free states, by dynamic programming on value functions. docs/value-functions.md has the proofs."""
