"""One reduction, drawn from a seed, with all that it reports compared with the oracle.

To look into a seed:

    case, request = draw(seed)
    result = mor.reduce(case.system, **request)
    error = (case.truth - Rational.of(result.model)).peak()
"""

import contextlib
import dataclasses
import itertools
import logging
import math
import traceback
import warnings
from pathlib import Path

import numpy as np

import mor_core as mor
from tests.differential.families import FAMILIES, decades, pick
from tests.differential.oracle import WHOLE_AXIS, Rational

SLACK = 0.01
"""A figure may be off by this share."""
FLOOR = 1e-11
"""Errors below this share of the norm are rounding."""
UNBOUNDED = 1e30
"""An error of this many norms comes from a pole on the axis or at infinity."""
METHODS = 4 * ["bt", "hinf"] + 3 * ["spa", "hankel"] + ["modal", "irka", "pade", "vector-fit"]


@dataclasses.dataclass
class Outcome:
    seed: int
    family: str
    description: str
    faults: list = dataclasses.field(default_factory=list)
    refusals: list = dataclasses.field(default_factory=list)
    not_exact: bool = False

    def __str__(self):
        lines = [*self.faults, *(f"refused: {text}" for text in self.refusals)]
        return "\n    ".join([f"seed {self.seed}: {self.family} ({self.description})", *lines])

    def ask(self, function, *args, **kwargs):
        """The product's answer, or None once its refusal or its crash is noted."""
        try:
            with quiet_but_strict():
                return function(*args, **kwargs)
        except mor.MorError as error:
            self.refusals.append(f"{function.__name__}: {error}")
        except Exception as error:  # noqa: BLE001
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(frame.filename).name}:{frame.lineno}"
            self.faults.append(f"{function.__name__} raised {error!r} at {where}")
        return None


@contextlib.contextmanager
def quiet_but_strict():
    """No notices on the terminal. Numerical warnings are errors, as they are under pytest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", category=RuntimeWarning, module="mor_.*")
        logging.disable(logging.WARNING)
        try:
            yield
        finally:
            logging.disable(logging.NOTSET)


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def seeds(count, first=0, family=None):
    """The next seeds from `first` on, of all the families in turn or of one."""
    wanted = (seed for seed in itertools.count(first) if family in (None, family_of(seed)))
    return list(itertools.islice(wanted, count))


def draw(seed):
    """A case, and arguments for `mor.reduce` that it can fairly be asked to meet."""
    rng = np.random.default_rng(seed)
    case = FAMILIES[family_of(seed)](rng)
    truth, method = case.truth, pick(rng, *METHODS)
    if method == "vector-fit" and not truth.stable:
        method = "bt"
    least = min(len(truth.unstable_poles) + 1, case.states)
    request = {"method": method, "order": int(rng.integers(least, case.states + 1))}
    extra = rng.random()
    if extra < 0.1 and method in ("bt", "spa", "hankel", "hinf"):
        request = {"method": method, "tol": float(decades(rng, -5, -1))}
    elif 0.1 <= extra < 0.25 and method in ("spa", "hinf"):
        request["match_dc"] = True
    elif 0.25 <= extra < 0.45 and method in ("hinf", "pade", "vector-fit"):
        centre = float(f"{abs(pick(rng, *sorted(abs(complex(p)) for p in truth.poles))):.3g}")
        band = pick(rng, 0, centre / 5), 4 * centre
        if truth.dt:
            band = tuple(2 * math.atan(w) / truth.dt for w in band)
        request["band"] = band
    return case, request


def run(seed):
    case, request = draw(seed)
    asked = ", ".join(f"{name}={value!r}" for name, value in request.items())
    outcome = Outcome(seed, family_of(seed), f"{case.form}, {case.states} states; {asked}")
    truth = case.truth.cancelled()
    if (result := outcome.ask(mor.reduce, case.system, **request)) is not None:
        outcome.not_exact = result.error_kind != "exact"
        outcome.faults += result_faults(result, truth, request.get("band", WHOLE_AXIS))
    if (source := outcome.ask(mor.as_system, case.system)) is not None:
        outcome.faults += list(source_faults(source, truth, outcome.ask))
    return outcome


def agree(reported, true):
    return reported == true or abs(reported - true) <= SLACK * true < math.inf


def result_faults(result, truth, band):
    """What is untrue in a result, in words."""
    matrices = result.model.A, result.model.B, result.model.C, result.model.D
    if not all(math.isfinite(abs(M).sum()) for M in matrices):
        return ["the model has entries that are not finite"]
    realisation = Rational.of(result.model)
    model, stable_part = realisation.cancelled(), truth.stable_part()
    norm = max(truth.peak(), stable_part.peak())
    reported = [w for w in [result.error_frequency] if w is not None and not math.isnan(w)]
    true = (truth - model).peak(band, reported)
    true, floor = math.inf if true > UNBOUNDED * norm else true, FLOOR * norm
    return [
        *error_faults(result, true, floor, stable_part.peak(band)),
        *lower_bound_faults(result, true, floor, truth, model),
        *verdict_faults(result, realisation, model),
    ]


def error_faults(result, true, floor, norm):
    error, kind, bound = result.error, result.error_kind, result.error_bound
    if error is None:
        yield "no error is reported"
        return
    holds = agree(error, true) if kind == "exact" else error >= true / 2
    if not (holds or (error < floor and true < floor)):
        yield f"{kind} error {error:.4g}, but it is {true:.4g} (norm {norm:.3g})"
    if 0 < error < math.inf and norm > floor:
        relative, due = result.relative_error, error / norm
        if not (agree(relative, due) if kind == "exact" else due / 2 <= relative <= 2 * due):
            yield f"relative_error {relative:.4g}, but error / norm is {due:.4g}"
    proved = bound is not None and bound.kind == "proved" and bound.of == mor.ErrorBound.ERROR
    if proved and not true <= (1 + SLACK) * bound + floor:
        yield f"proved error_bound {bound:.4g}, but the error is {true:.4g} (norm {norm:.3g})"


def lower_bound_faults(result, true, floor, truth, model):
    if not (bound := result.lower_bound):
        return
    kept = len(truth.unstable_poles)
    if len(model.unstable_poles) == kept and not bound <= (1 + SLACK) * true + floor:
        yield f"lower_bound {bound:.4g}, but this model has the error {true:.4g}"
    # Glover's approximation, with its best feedthrough, is within the sum of the values left out.
    left_out = truth.hankel_values()[max(result.order - kept, 0) :]
    allowed = left_out[: 1 if result.lower_bound_proof == "hankel" else None].sum()
    if not bound <= (1 + SLACK) * allowed + floor:
        yield f"lower_bound {bound:.4g}, but the Hankel singular values allow {allowed:.4g}"


def verdict_faults(result, realisation, model):
    # With an unstable mode that is exactly hidden, either verdict can be defended.
    if result.stable not in (None, model.stable, realisation.stable):
        yield f"stable is {result.stable}, which is false"
    if result.passive is not None and model.passive() not in (None, result.passive):
        yield f"passive is {result.passive}, which is false"


def source_faults(source, truth, ask):
    """What the analyses say of the source that is untrue."""
    peak = truth.peak()
    if ask(mor.is_stable, source) not in (None, truth.stable):
        yield f"is_stable of the source is {not truth.stable}, which is false"
    true = peak if truth.stable else math.inf
    if (norm := ask(mor.hinf_norm, source)) is not None and not agree(norm, true):
        yield f"hinf_norm {norm:.4g}, but it is {true:.4g}"
    if (dc := ask(mor.dc_gain, source)) is not None and truth.den[0]:
        true = truth.response([0])[0].real
        if not np.abs(dc - true).max() <= SLACK * np.abs(true).max() + FLOOR * peak:
            yield f"dc_gain {dc.tolist()}, but it is {true.tolist()}"
    if source.inputs == source.outputs and (report := ask(mor.check_passivity, source)) is not None:
        inside = [w for low, high in report.bands for w in (low, (low + high) / 2, high)]
        if report.passive is not None and truth.passive(inside) not in (None, report.passive):
            yield f"check_passivity of the source is {report.passive}, which is false"
