"""Facts about systems: stability, norms, Gramians, passivity and responses."""

from mor_core.analysis.decomposition import decompose, is_stable, schur_form, separate
from mor_core.analysis.gramians import (
    Balancing,
    balance,
    balanced_realisation,
    gramian_factors,
    hankel_singular_values,
    minimal_realisation,
)
from mor_core.analysis.norms import h2_norm, hinf_norm, peak_gain
from mor_core.analysis.parts import Parts
from mor_core.analysis.passivity import (
    Passivity,
    PassivityReport,
    check_passivity,
    violation_curve,
    violations,
)
from mor_core.analysis.peaks import Curve, Peak
from mor_core.analysis.reachability import (
    controllable_dimension,
    is_controllable,
    is_observable,
    observable_dimension,
)
from mor_core.analysis.responses import impulse_response, markov_parameters, moments, step_response
from mor_core.analysis.static import dc_gain
from mor_core.linalg.boundary import stability_margins

__all__ = [
    "Balancing", "Curve", "Parts", "Passivity", "PassivityReport", "Peak", "balance",
    "balanced_realisation", "check_passivity", "controllable_dimension", "dc_gain", "decompose",
    "gramian_factors", "h2_norm", "hankel_singular_values", "hinf_norm", "impulse_response",
    "is_controllable", "is_observable", "is_stable", "markov_parameters", "minimal_realisation",
    "moments", "observable_dimension", "peak_gain", "schur_form", "separate", "stability_margins",
    "step_response", "violation_curve", "violations",
]  # fmt: skip
