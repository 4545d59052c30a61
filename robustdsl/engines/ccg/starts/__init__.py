"""Cheap sources of policies."""
