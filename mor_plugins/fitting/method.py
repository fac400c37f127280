"""The options and the last steps that all fitting methods share."""

import mor_core as mor
from mor_plugins.fitting.bound import lower_bound
from mor_plugins.fitting.descent import Candidate, Descent
from mor_plugins.fitting.feasible import require_feasible
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.lawson import LowerBound
from mor_plugins.fitting.least_order import order_certificate

GAIN_LIMIT = "Outside a band or between samples, the gain stays below this times the peak."


class FittingMethod(mor.Reducer):
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SAMPLES | mor.Kind.SURROGATE,
        accepts=mor.Feature.ALL,
        promises=mor.Feature.STABLE,
        conic=True,
    )
    grid: mor.FrequencyGrid | None = mor.option(
        None, "Fit on this grid alone, such as uniform:900. By default the grid adapts."
    )
    effort: int = mor.option(
        150, "Most steps; after them the best model so far is returned.", minimum=0
    )
    gain_limit: float = mor.option(5.0, GAIN_LIMIT, above=1)
    certify: bool = mor.option(True, "Search for a dual certificate of the lower bound.")

    def fit(self, task: mor.Task, transposed: bool | None = None) -> Fit:
        fit = Fit(task, self.grid, self.gain_limit, self.effort, transposed)
        require_feasible(fit)
        return fit

    def bound(self, fit: Fit, descent: Descent) -> LowerBound:
        return lower_bound(fit, descent.best) if self.certify and fit.task.certify else LowerBound()

    def prove(self, task: mor.Task, model: mor.StateSpace | None) -> mor.Certificate | None:
        if not self.certify:
            return None
        fit = Fit(task, None, self.gain_limit, self.effort)
        if model is None:
            return order_certificate(fit, task.tolerance) if task.tolerance else None
        model = fit.oriented(model)
        return lower_bound(fit, Candidate(model, fit.target.errors(model))).certificate

    def conclude(
        self,
        fit: Fit,
        descent: Descent,
        *,
        level: float | None = None,
        error_bound: mor.ErrorBound | None = None,
        bound: LowerBound | None = None,
    ) -> mor.Reduction:
        if not descent.feasible:
            raise mor.UnmetError(
                f"{self.name} found no model of this order that meets all the constraints"
                f"{' within the effort limit' * fit.exhausted}. Raise the order or the effort, try "
                "hinf or another solver, or drop a constraint."
            )
        if fit.exhausted:
            mor.notify(
                f"The effort limit of {self.effort} steps was reached, and the best model so far "
                "is returned. Raise the option effort to go on.",
                mor.Code.NOT_CONVERGED,
            )
        level = descent.error if level is None else level
        certificate = (bound or self.bound(fit, descent)).certificate
        model = fit.oriented(descent.model)
        return mor.Reduction(model, error_bound, level, certificate, {"steps": fit.steps})
