"""The method for long delays and many ports."""

from collections.abc import Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Certificate
from mor_plugins.channels.fitter import Fitter


class ChannelFit(mor.Reducer):
    """Fits of hundreds of states in seconds: common poles, one balancing, and a modal minimax fit.

        Gr = D + sum of c b' / (s - pole),    minimise max ||Wo (G - Gr) Wi|| over all of them

    Vector fitting with common poles goes well below the error that is wanted, with its gain held
    down. Balanced truncation with the Gramians of the band cuts that to the order, and a penalty
    method moves poles and residues toward the least largest error. A passive model is scaled or
    shifted by what violation is left. It is stable, and there is no error bound. Gustavsen and
    Semlyen (1999); Gawronski and Juang (1990).
    """

    name = "channel-fit"
    capabilities = mor.Capabilities(
        mor.Kind.SAMPLES,
        accepts=mor.Feature.PASSIVE | mor.Feature.BAND | mor.Feature.WEIGHTS | mor.Feature.PHYSICS,
        promises=mor.Feature.STABLE,
    )

    def check(self, task: mor.Task) -> None:
        w = task.samples.frequencies
        if len(np.unique(w[np.isfinite(w) & (w > 0)])) < 4:
            raise mor.NotApplicableError("channel-fit needs at least four frequencies. Use hinf.")
        if any(np.isfinite(point) for point, _ in task.interpolation):
            raise mor.NotApplicableError(
                "channel-fit cannot pin a value at a finite point. Use hinf."
            )
        if task.interpolation and task.passivity == "positive-real":
            raise mor.NotApplicableError(
                "channel-fit makes a model positive real through its feedthrough. Use hinf."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        fitter, above = Fitter.of(task), task.physics.reciprocal_above
        if above is not None and fitter.likely_error(task.order) > above:
            fitter = Fitter.of(task.replace(physics=task.physics.replace(reciprocal=True)))
        model = fitter.at(task.order).model.state_space(fitter.goal)
        wanted = task.certify and not (task.costly or task.tolerance)
        return mor.Reduction(model, certificate=fitter.certificate() if wanted else None)

    def search(self, task: mor.Task, most: int) -> Iterator[tuple[int, float]]:
        return Fitter.of(task).search(task.order, most)

    def prove(self, task: mor.Task, model: mor.StateSpace | None) -> Certificate | None:
        return Fitter.of(task).certificate()
