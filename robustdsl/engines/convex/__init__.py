"""Convex terms, by solving linear problems above and below them with any other engine."""
