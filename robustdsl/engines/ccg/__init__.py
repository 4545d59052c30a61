"""Nested column-and-constraint generation."""
