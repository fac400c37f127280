"""Finding the smallest order that meets a tolerance."""

import bisect
import contextlib
import math
from collections.abc import Callable, Iterable

import numpy as np

from mor_core.base.errors import MorError, NotApplicableError, ResourceError, UnmetError
from mor_core.base.notices import Code
from mor_core.pipeline.result import Result
from mor_core.runtime.context import current, report_progress, using
from mor_core.systems import Samples
from mor_core.systems.samples import looks_like_noise

MAX_ORDER = 2000
RESOLUTION = 0.01
"""The search ends once the order is known to this share."""
WORTHWHILE = 0.7
"""In noise, an order counts as better only if it cuts the error by this factor."""
FEWER = 0.7
"""It is compared with the orders below this share of it."""
CLEAR_MISS = 1.5
"""If it is no better, and misses the tolerance by this factor, the search ends."""
NEARLY = 1.3
"""A method's own search that ends within this factor of the tolerance is taken further."""
ROOM = 1.05
"""A tolerance that is advised lies this factor above the error that was seen."""
FAR_ABOVE, SPARE_STATES = 2, 4
"""A search is also taken further if it ends above FAR_ABOVE times the least order, plus these."""
NEAR_THE_NOISE = 30
"""A search that ends within this factor of the noise floor may have been misled by the noise."""
EXHAUSTIVE = 12
"""So many orders below the first success are all tried, as errors need not fall steadily."""


class OrderSearch:
    """Extrapolates log error over the order until it has a bracket, then narrows that."""

    def __init__(
        self,
        attempt: Callable[[int, Result | None], Result],
        orders: range,
        tol: float,
        samples: Samples | None,
        cheap: bool,
        least: Callable[[], int],
    ) -> None:
        """`attempt` also gets the nearest result so far. `least` is the order proved necessary."""
        self._least = least
        self._attempt, self._orders, self._tol = attempt, orders, tol
        self._samples, self._cheap = samples, cheap
        self._results: dict[int, Result] = {}
        self._errors: dict[int, float] = {}
        self._claimed: dict[int, float] = {}
        self._handed_back = False
        """Whether the method gave up its own search. Its models then serve only an interruption."""
        self._refusal: Exception | None = None

    def run(self, own: Iterable[tuple[int, float]], kept: Callable[[int], Result]) -> Result:
        """`own` has the orders and relative errors of the method's own search, which comes first.

        An interruption carries the best result so far, verified, as its attribute `result`. If
        that is from the method's own search, `kept` fetches it.
        """
        outer = current().progress

        def progress(activity: str, done: float | None) -> None:
            if outer:
                outer(activity + self._so_far(), done)

        try:
            with using(progress=progress):
                return self._run(own)
        except KeyboardInterrupt as interruption:
            if (best := self._best()) is not None:
                with using(progress=lambda *_: None), contextlib.suppress(MorError):
                    result = self._results.get(best) or kept(self._orders[best])
                    vars(interruption)["result"] = result
            raise

    def _best(self) -> int | None:
        """The lowest order that meets the tolerance, or else the closest."""
        errors = {k: e for k, e in (self._claimed | self._errors).items() if e < math.inf}
        return min(errors, key=lambda k: (max(errors[k], self._tol), k), default=None)

    def _so_far(self) -> str:
        if (best := self._best()) is None:
            return ""
        error = (self._claimed | self._errors)[best]
        return f"; best so far {error:.3g} at order {self._orders[best]}"

    def _run(self, own: Iterable[tuple[int, float]]) -> Result:
        failed, index, last = -1, 0, len(self._orders) - 1
        try:
            for order, error in own:
                if order in self._orders:
                    self._claimed[self._orders.index(order)] = error
        except NotApplicableError:
            self._handed_back = True
        if not self._handed_back and (best := self._best()) is not None:
            met = self._meets(best)
            if met and not self._far_above_least(best):
                return self._results[best]
            if self._claimed[best] > self._tol and self._errors[best] > NEARLY * self._tol:
                raise self._failure(self._leaves_noise(best))
            failed, index = -1 if met else best - 1, best
        while not self._meets(index):
            if index == last or self._at_noise_floor(index):
                raise self._failure(at_floor=index < last)
            step = self._guess(failed, index) - index
            reach = max(math.ceil(max(self._orders[index], 4) / self._orders.step), 1)
            failed, index = index, min(index + int(np.clip(step, max(reach // 8, 1), reach)), last)
        while index - (failed := max(failed, self._ruled_out - 1)) > max(1, RESOLUTION * index):
            quarter = max((index - failed) // 4, 1)
            middle = int(np.clip(self._guess(failed, index), failed + quarter, index - quarter))
            failed, index = (failed, middle) if self._meets(middle) else (middle, index)
        earlier = (
            range(max(index - EXHAUSTIVE, self._ruled_out), index) if self._cheap else range(0)
        )
        return self._results[next((k for k in earlier if self._meets(k)), index)]

    def _far_above_least(self, index: int) -> bool:
        return 0 < self._least() < (self._orders[index] - SPARE_STATES) / FAR_ABOVE

    @property
    def _ruled_out(self) -> int:
        """How many of the orders are below the proved least."""
        return bisect.bisect_left(self._orders, self._least())

    def _meets(self, index: int) -> bool:
        if index not in self._errors:
            report_progress(f"Trying order {self._orders[index]}")
            error = math.inf
            try:
                nearest = min(self._results, key=lambda k: abs(k - index), default=index)
                result = self._attempt(self._orders[index], self._results.get(nearest))
                self._results[index] = result
                if result.relative_error is not None and not _went_unstable(result):
                    error = result.relative_error
            except ResourceError:
                raise
            except (UnmetError, NotApplicableError) as refusal:
                self._refusal = refusal
            self._errors[index] = error
        return self._errors[index] <= self._tol

    def _guess(self, first: int, second: int) -> float:
        """The index at which a straight line in log error reaches the tolerance."""
        high, low = self._errors.get(first, math.inf), self._errors[second]
        if not 0 < low < high < math.inf:
            return (first + second) // 2 if low <= self._tol else 2 * second + 2
        return math.ceil(
            first + (second - first) * math.log(high / self._tol) / math.log(high / low)
        )

    def _at_noise_floor(self, index: int) -> bool:
        if self._samples is None or self._errors[index] == math.inf:
            return False
        order = self._orders[index]
        smaller = [e for k, e in self._errors.items() if self._orders[k] <= FEWER * order]
        if not smaller or self._errors[index] < WORTHWHILE * min(smaller):
            return False
        return self._leaves_noise(index) and self._errors[index] > CLEAR_MISS * self._tol

    def _leaves_noise(self, index: int) -> bool:
        if (samples := self._samples) is None or index not in self._results:
            return False
        model = self._results[index].model
        return looks_like_noise(samples.values - model.response(samples.frequencies))

    def _failure(self, at_floor: bool) -> Exception:
        best = min(self._errors, key=lambda k: (self._errors[k], k))
        if self._errors[best] == math.inf:
            return self._refusal or UnmetError(
                "No order gave a stable model with a finite error. Try hinf or bt."
            )
        if at_floor:
            best = min(k for k, e in self._errors.items() if WORTHWHILE * e <= self._errors[best])
        result = self._results[best]
        claimed = {} if self._handed_back else self._claimed
        cause = (
            "the search stopped at the noise floor of the data, which higher orders would only fit"
            if at_floor
            else f"orders up to {self._orders[max(claimed | self._errors)]} were tried"
        )
        if claimed and not at_floor:
            cause += (
                ", where the fit stalled, as it does on noise, on features finer than the samples, "
                "and on data that is not causal or passive"
            )
        if self._least() > result.order:
            cause += f", and it is proved to take at least {self._least()} states"
        if (noise := result.request.noise) > self._tol:
            cause += f". The noise floor is about {noise:.2g}"
            if self._errors[best] < NEAR_THE_NOISE * noise:
                cause += ": try a tol just above that"
        return UnmetError(
            f"The tolerance {self._tol:g} was not met: {cause}. The closest was a relative error "
            f"of {self._errors[best]:.3g} at order {result.order}. Ask for that order, or a "
            f"larger tol: {rounded_up(self._errors[best]):g} would work.",
            result,
        )


def rounded_up(error: float) -> float:
    """To two digits, with a little room, as another tolerance takes another path."""
    unit = 10.0 ** (math.floor(math.log10(error)) - 1)
    return math.ceil(ROOM * error / unit) * unit


def _went_unstable(result: Result) -> bool:
    return any(notice.code is Code.MADE_UNSTABLE for notice in result.notices)
