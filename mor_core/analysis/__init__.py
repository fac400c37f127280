"""Facts about systems: stability, norms, Gramians, passivity and responses."""

from mor_core.analysis.decomposition import Parts, decompose, is_stable, schur_form, separate
from mor_core.analysis.gramians import (
    Balancing,
    balance,
    balanced_realisation,
    gramian_factors,
    hankel_singular_values,
    minimal_realisation,
)
from mor_core.analysis.norms import h2_norm, hinf_norm, peak_gain
from mor_core.analysis.passivity import (
    Passivity,
    PassivityReport,
    check_passivity,
    violation_curve,
    violations,
)
from mor_core.analysis.peaks import Curve, Peak

__all__ = [
    "Balancing",
    "Curve",
    "Parts",
    "Passivity",
    "PassivityReport",
    "Peak",
    "balance",
    "balanced_realisation",
    "check_passivity",
    "decompose",
    "gramian_factors",
    "h2_norm",
    "hankel_singular_values",
    "hinf_norm",
    "is_stable",
    "minimal_realisation",
    "peak_gain",
    "schur_form",
    "separate",
    "violation_curve",
    "violations",
]
