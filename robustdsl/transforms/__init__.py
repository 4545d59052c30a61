"""The Pyomo transformations. Importing this package registers them."""

from robustdsl.transforms import counterpart, dualize, extrema, partially_affine, piecewise, two_stage

__all__ = ["counterpart", "dualize", "extrema", "partially_affine", "piecewise", "two_stage"]
