"""Measuring a model against the system that it stands for. No method's word is taken."""

from mor_core.frequency.objective import Objective
from mor_core.parametric import ParametricSystem
from mor_core.systems import Form, Samples, SecondOrder, System
from mor_core.verification.estimate import EstimateGauge
from mor_core.verification.exact import ExactGauge
from mor_core.verification.gauge import Gauge
from mor_core.verification.parametric import ParametricGauge
from mor_core.verification.samples import SampleGauge
from mor_core.verification.structure import modal_gauge


def gauge_for(system: System, objective: Objective) -> Gauge:
    """The gauge that suits the system's form. All methods and orders share it."""

    def build() -> Gauge:
        if isinstance(system, ParametricSystem):
            return ParametricGauge(system, objective)
        if isinstance(system, Samples):
            return SampleGauge(system, objective)
        if isinstance(system, SecondOrder) and (gauge := modal_gauge(system, objective)):
            return gauge
        if system.form is Form.FUNCTION or system.large:
            return EstimateGauge(system, objective)
        return ExactGauge(system, objective)

    return system.cached(("gauge", objective), build)
