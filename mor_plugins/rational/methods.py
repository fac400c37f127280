"""Vector fitting and the Loewner method."""

from abc import abstractmethod

import mor_core as mor
from mor_core.kit import Array, MultiplesReducer, RationalBasis
from mor_plugins.fitting import starts
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.least_squares import vector_fit
from mor_plugins.fitting.method import GAIN_LIMIT

MOST_DAMPING = 0.99
"""The first poles must stay complex pairs."""


class SampleMethod(mor.Reducer):
    capabilities = mor.Capabilities(
        mor.Kind.SAMPLES,
        accepts=mor.Feature.BAND | mor.Feature.WEIGHTS,
        promises=mor.Feature.STABLE,
    )
    gain_limit: float = mor.option(5.0, GAIN_LIMIT, above=1)

    def fit(self, task: mor.Task) -> Fit:
        return Fit(task, None, self.gain_limit, effort=0)


class CommonPoles(SampleMethod, MultiplesReducer):
    """All channels share the poles, so each pole costs one state for each input."""

    @abstractmethod
    def poles(self, fit: Fit, count: int) -> Array: ...

    def reduce(self, task: mor.Task) -> mor.Reduction:
        fit = self.fit(task)
        inputs = fit.target.shape[1]
        basis = RationalBasis.from_poles(self.poles(fit, task.order // inputs)).repeated(inputs)
        return mor.Reduction(fit.oriented(starts.numerator(fit, basis)))


class VectorFit(CommonPoles):
    """Relaxed vector fitting: a least-squares fit with poles common to all channels.

        minimise sum of |G d - n|^2 over the samples,    mean Re d = 1,    then poles <- zeros of d

    Unstable zeros are mirrored, so the model is stable. There is no error bound, and the steps need
    not converge. Gustavsen and Semlyen (1999); the relaxation is by Gustavsen (2006).
    """

    name = "vector-fit"
    max_iterations: int = mor.option(30, "Most pole relocations.", minimum=0)
    damping: float = mor.option(0.01, "The damping ratio of the first poles, below 1.", above=0)

    def poles(self, fit: Fit, count: int) -> Array:
        first = starts.spread(fit, count, min(self.damping, MOST_DAMPING))
        limit = starts.gain_limit(fit) * min(fit.target.shape) ** 0.5
        return vector_fit(first, fit.target.dense, self.max_iterations, limit).poles


class LoewnerMethod(SampleMethod):
    """The Loewner method: a realisation read off the samples by one singular value decomposition.

        L = [(G(x) - G(y)) / (x - y)],    M = [(x G(x) - y G(y)) / (x - y)]
        Gr = W (M - s L)^-1 V

    x and y run over two halves of the samples, whose values V and W hold, and the pencil is cut to
    its leading singular vectors. Any order, with any number of channels. Unstable poles are
    mirrored, and C and D are then fitted to all the samples. There is no error bound. Mayo and
    Antoulas (2007).
    """

    name = "loewner"

    def reduce(self, task: mor.Task) -> mor.Reduction:
        fit = self.fit(task)
        return mor.Reduction(fit.oriented(starts.loewner_model(fit)))
