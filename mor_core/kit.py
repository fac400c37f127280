"""What the built-in plugins are made of, for anyone who writes one.

A plugin imports `mor_core`, this module, `mor_core.conic` and `mor_core.positivity`, and nothing
else of the core. Every name here keeps working in later releases.
"""

from mor_core.analysis import (
    Balancing,
    Curve,
    Passivity,
    balance,
    schur_form,
    separate,
    stability_margins,
    violation_curve,
    violations,
)
from mor_core.analysis.passivity import has_circuit_form, made_passive
from mor_core.base.arrays import EPS, TINY, Array, Matrix, dense, finite_array, is_sparse
from mor_core.base.bands import radians_per_second
from mor_core.base.notices import collect_notices
from mor_core.base.options import parse, unknown
from mor_core.certificates.dual import Certificate, spectrum
from mor_core.frequency.frame import natural_scale
from mor_core.frequency.grids import GridRequest, dynamic_range, pole_aware, resonances, within
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.io.format import MAX_BINARY_BYTES, MAX_PORTS, MAX_TEXT_BYTES, check_declared
from mor_core.linalg import (
    adjoint,
    compress,
    crossing_frequencies,
    diagonal_blocks,
    extend_basis,
    gains,
    hammarling,
    norm,
    psd_factor,
    real_columns,
    real_schur,
    reorder_schur,
    reverse,
    schur_eigenvalues,
    triangular_sylvester,
)
from mor_core.linalg.equations import EquationKind
from mor_core.linalg.pencil import SingularShiftError
from mor_core.linalg.schur import state_scaling
from mor_core.linalg.sparse import Factorisation, Ordering
from mor_core.methods.multiples import MultiplesReducer
from mor_core.methods.parametric import ParametricTask
from mor_core.parametric import Chebyshev, DominantPart, Monomials, RationalModel, Terms
from mor_core.parametric.rational import Coefficients
from mor_core.rational.basis import RationalBasis
from mor_core.rational.interpolation import Interpolant, Loewner
from mor_core.runtime.resources import in_threads, require_memory
from mor_core.systems.base import axis_points
from mor_core.systems.convert import scattering_samples
from mor_core.systems.state_space import polynomial_system

__all__ = [
    "EPS",
    "MAX_BINARY_BYTES",
    "MAX_PORTS",
    "MAX_TEXT_BYTES",
    "TINY",
    "WHOLE_AXIS",
    "Array",
    "Balancing",
    "Certificate",
    "Chebyshev",
    "Coefficients",
    "Curve",
    "DominantPart",
    "EquationKind",
    "Factorisation",
    "GridRequest",
    "Interpolant",
    "Loewner",
    "Matrix",
    "Monomials",
    "MultiplesReducer",
    "Objective",
    "Ordering",
    "ParametricTask",
    "Passivity",
    "RationalBasis",
    "RationalModel",
    "SingularShiftError",
    "Terms",
    "adjoint",
    "axis_points",
    "balance",
    "check_declared",
    "collect_notices",
    "compress",
    "crossing_frequencies",
    "dense",
    "diagonal_blocks",
    "dynamic_range",
    "extend_basis",
    "finite_array",
    "gains",
    "hammarling",
    "has_circuit_form",
    "in_threads",
    "is_sparse",
    "made_passive",
    "natural_scale",
    "norm",
    "parse",
    "pole_aware",
    "polynomial_system",
    "psd_factor",
    "radians_per_second",
    "real_columns",
    "real_schur",
    "reorder_schur",
    "require_memory",
    "resonances",
    "reverse",
    "scattering_samples",
    "schur_eigenvalues",
    "schur_form",
    "separate",
    "spectrum",
    "stability_margins",
    "state_scaling",
    "triangular_sylvester",
    "unknown",
    "violation_curve",
    "violations",
    "within",
]
