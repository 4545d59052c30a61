"""The methods that solve a problem, and what they share."""
