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
from mor_core.analysis.circuit import has_circuit_form, has_scattering_form
from mor_core.analysis.passivity import made_passive
from mor_core.analysis.structures import modal_form
from mor_core.base.arrays import EPS, TINY, Array, Matrix, dense, entry_or_zero, finite_array
from mor_core.base.bands import radians_per_second
from mor_core.base.notices import collect_notices
from mor_core.base.options import parse, unknown
from mor_core.certificates.dual import Certificate, Operator, basis_values
from mor_core.certificates.spectrum import Spectrum, spectrum
from mor_core.frequency.frame import natural_scale
from mor_core.frequency.grids import GridRequest, dynamic_range, pole_aware, resonances, within
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.io.archive import read_arrays
from mor_core.io.format import MAX_PORTS, MAX_TEXT_BYTES, check_backed, check_declared, is_backed
from mor_core.io.safety import record_input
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
    schur_eigenvalues,
    triangular_sylvester,
)
from mor_core.linalg.definite import is_symmetric
from mor_core.linalg.elasticity import Elasticity, Modes
from mor_core.linalg.fill import factor_entries
from mor_core.linalg.pencil import SingularShiftError
from mor_core.linalg.schur import state_scaling
from mor_core.linalg.sparse import Factorisation, Ordering
from mor_core.linalg.superlu import SparseLu
from mor_core.methods.multiples import MultiplesReducer
from mor_core.methods.parametric import ParametricTask
from mor_core.methods.physics import Physics
from mor_core.parametric import Chebyshev, DominantPart, Monomials, RationalModel, Terms
from mor_core.parametric.rational import Coefficients
from mor_core.rational.basis import RationalBasis
from mor_core.rational.interpolation import Interpolant, Loewner
from mor_core.runtime.resources import blas_threads_for, in_threads, require_memory, thread_limit
from mor_core.systems.base import axis_points
from mor_core.systems.choice import DIRECTIONS, dof_row
from mor_core.systems.damping import Damping
from mor_core.systems.names import items_of, position, unknown_name
from mor_core.systems.samples import looks_like_noise
from mor_core.systems.state_space import polynomial_system
from mor_core.systems.waves import scattering_samples

__all__ = [
    # Arrays and dense kernels
    "Array", "Matrix", "EPS", "TINY", "dense", "finite_array", "adjoint", "norm", "gains",
    "compress", "extend_basis", "psd_factor", "real_columns", "real_schur", "reorder_schur",
    "diagonal_blocks", "schur_eigenvalues", "state_scaling", "hammarling", "triangular_sylvester",
    "crossing_frequencies", "entry_or_zero",
    # Sparse factorisations and resources
    "Factorisation", "Ordering", "SingularShiftError", "in_threads", "require_memory",
    "SparseLu", "blas_threads_for", "factor_entries", "thread_limit",
    # Systems
    "Balancing", "balance", "schur_form", "separate", "stability_margins", "polynomial_system",
    "Passivity", "violations", "violation_curve", "made_passive", "has_circuit_form",
    "has_scattering_form",
    # Structures and names
    "Damping", "Elasticity", "Modes", "is_symmetric", "DIRECTIONS",
    "modal_form", "dof_row", "items_of", "position", "unknown_name",
    # The frequency axis
    "Objective", "WHOLE_AXIS", "Curve", "GridRequest", "axis_points", "dynamic_range",
    "natural_scale", "pole_aware", "resonances", "within",
    # Fitting
    "RationalBasis", "Interpolant", "Loewner", "Certificate", "spectrum", "MultiplesReducer",
    "collect_notices", "Operator", "basis_values", "Physics", "Spectrum", "looks_like_noise",
    # Parametric models
    "ParametricTask", "Terms", "Chebyshev", "Monomials", "Coefficients", "DominantPart",
    "RationalModel",
    # File formats
    "MAX_PORTS", "MAX_TEXT_BYTES", "check_declared", "parse", "unknown", "radians_per_second",
    "scattering_samples", "check_backed", "is_backed", "record_input", "read_arrays",
]  # fmt: skip
