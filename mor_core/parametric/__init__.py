"""Systems that depend on parameters in a box."""

from mor_core.parametric.affine import AffineSystem
from mor_core.parametric.rational import DominantPart, RationalModel
from mor_core.parametric.systems import (
    ParametricFamily,
    ParametricFunction,
    ParametricSamples,
    ParametricSystem,
)
from mor_core.parametric.terms import Chebyshev, Monomials, Terms

__all__ = [
    "AffineSystem", "Chebyshev", "DominantPart", "Monomials", "ParametricFamily",
    "ParametricFunction", "ParametricSamples", "ParametricSystem", "RationalModel", "Terms",
]  # fmt: skip
