"""The Pyomo transformations."""
