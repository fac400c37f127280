"""The H-infinity fit of M, D and K."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, dense, pole_aware
from mor_plugins.structures.form import Form, sensors_of
from mor_plugins.structures.method import StructuredMethod, structure_of
from mor_plugins.structures.minimax import Descent, Target
from mor_plugins.structures.starts import starts

HEATS = ((2, 4, 8), (16, 32), (64, 128, 256, 512))
"""The norms of each heat. After one, only the better half of the starts goes on."""
RELOCATIONS = 4
"""After the first heat, a mode is moved to the error's peak at most so often."""
WORTH_MOVING = 0.97
"""Moves go on while each leaves less than this share of the error."""
LEAST_RATIO = 0.25
"""No mode gets less than this share of the structure's least damping ratio."""
UNDAMPED, FAINTEST = 1e-10, 1e-4
"""A damping ratio that counts as none; and the least share of the poles' that any motion keeps."""
REACH = 100.0
"""The model's natural frequencies stay within this factor of the grid's."""
NEGLIGIBLE, SEEN = 1e-12, 1e-7
"""The shares below which a drag counts as none, and a rigid motion as hidden from the ports."""
WELL_WITHIN = 0.97
"""In a search for the order, a fit ends at this share of the tolerance."""


class SecondOrderFit(StructuredMethod):
    """A locally optimal H-infinity fit of M, D and K themselves. It is what `structure` runs.

        minimise ||Wo (G - C(s) (s^2 I + s D + K)^-1 B) Wi||    over K > 0, D > 0, B and C

    K is diagonal. D is symmetric if the structure is, and a sensor at a force stays there, so the
    model is stable, and passive if the sensors are the velocities at the forces. The rigid modes
    that the ports see are kept exactly. It starts from several projections, and takes Gauss-Newton
    steps on Schatten norms of growing order. There is no error bound. Schwerdtner and Voigt (2023)
    fit the same form by another algorithm.
    """

    name = "so-hinf"
    capabilities = mor.Capabilities(
        mor.Kind.SECOND_ORDER,
        mor.Step.MODAL,
        accepts=mor.Feature.BAND | mor.Feature.WEIGHTS | mor.Feature.POSITIVE_REAL,
    )
    optimises = True
    effort: int = mor.option(40, "Most steps for each norm and start.", minimum=0)

    def check(self, task: mor.Task) -> None:
        super().check(task)
        sensors = sensors_of(structure_of(task))
        powered = all(x.power == 1 and x.force == x.output and x.factor > 0 for x in sensors)
        if task.passivity and not powered:
            raise mor.NotApplicableError(
                "M, D and K are passive with the velocities at the forces as their outputs, and "
                "these are not. Give --outputs velocity, or leave out passive."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        structure = structure_of(task)
        aside, rest = _split(structure)
        held = aside.shape[1] + int(np.count_nonzero(structure.K.diagonal() @ rest**2 == 0))
        self.require_dofs(task, max(held, 1), "the rigid modes" if held else "any model")
        size = task.order // 2 - aside.shape[1]
        if size >= rest.shape[1] or task.order == 2 * held:
            return mor.Reduction(structure.project(np.hstack([aside, rest[:, :size]])))
        fitted = self._fitted(structure.project(rest), task, size)
        return mor.Reduction(_joined(structure.project(aside), fitted) if aside.size else fitted)

    def _run(self, descent: Descent, norms: tuple[int, ...], enough: float) -> None:
        for q in norms:
            descent.run(q, self.effort, enough)

    def _fitted(self, structure: mor.SecondOrder, task: mor.Task, size: int) -> mor.SecondOrder:
        target, ratio = _target(structure, task)
        span = target.frequencies[[0, -1]] * [1 / REACH, REACH]
        form = Form.like(structure, size, LEAST_RATIO * ratio, span)
        field = [Descent(form, target, form.unknowns(x)) for x in starts(structure, target, size)]
        enough = WELL_WITHIN * (task.tolerance or 0.0)
        for heat in HEATS:
            for descent in field:
                self._run(descent, heat, enough)
            field = sorted(field, key=lambda descent: descent.error)[: (len(field) + 1) // 2]
            for _ in range(RELOCATIONS if heat == HEATS[0] and field[0].error > enough else 0):
                self._run(moved := field[0].relocated(), heat, enough)
                if moved.error > WORTH_MOVING * field[0].error:
                    break
                field = [moved, *field[:-1]]
        k, _, D, B, outputs = form.matrices(field[0].best)
        D = D if form.skew else (D + D.T) / 2
        return structure.like(np.eye(size), D, np.diag(k), B, *outputs)


def _split(structure: mor.SecondOrder) -> tuple[Array, Array]:
    """Bases of the rigid modes that are on their own and seen, and of all that is to be fitted."""
    D, unit = dense(structure.D), np.eye(len(structure.B))
    rigid = int(np.count_nonzero(structure.K.diagonal() == 0))
    drags, turn = np.linalg.eigh(D[:rigid, :rigid] + D[:rigid, :rigid].T)
    level = NEGLIGIBLE * drags.max(initial=0)
    if D[:rigid, rigid:].any():
        motions, alone = unit[:, :rigid] @ turn, drags <= level
    else:
        motions, alone = unit[:, :rigid], np.ones(rigid, bool)
    aside, rest = motions[:, alone], np.hstack([motions[:, ~alone], unit[:, rigid:]])
    if alone.any() and np.ptp(drags[alone]) <= level:  # They move alike, so any mix is one too.
        for ports in structure.B.T, np.vstack([structure.C, structure.Cv, structure.Ca]):
            sizes = np.linalg.norm(ports[:, :rigid], axis=1, keepdims=True)
            _, values, Vt = np.linalg.svd(ports @ aside / np.where(sizes, sizes, 1), False)
            aside = aside @ Vt[values > SEEN].T
    return aside, rest


def _joined(first: mor.SecondOrder, second: mor.SecondOrder) -> mor.SecondOrder:
    D, K = (
        scipy.linalg.block_diag(*(dense(getattr(x, name)) for x in (first, second)))
        for name in "DK"
    )
    outputs = (np.hstack([getattr(first, x), getattr(second, x)]) for x in ("C", "Cv", "Ca"))
    return second.like(np.eye(len(K)), D, K, np.vstack([first.B, second.B]), *outputs)


def _target(structure: mor.SecondOrder, task: mor.Task) -> tuple[Target, float]:
    """With the least damping ratio of the structure."""
    D, K, band = dense(structure.D), dense(structure.K), task.objective.band
    k, d = K.diagonal(), D.diagonal()
    response: Callable[[Array], Array]
    if np.count_nonzero(D) + np.count_nonzero(K) > np.count_nonzero(d) + np.count_nonzero(k):
        poles, response = structure.first_order().poles, structure.first_order().response
    else:
        fast = -d / 2 - np.sqrt(d * d / 4 - k + 0j)
        poles = np.r_[fast, k / fast]
        response = functools.partial(_modal_sum, structure)
    poles = poles[np.argsort(np.abs(poles))][np.count_nonzero(k == 0) :]
    if (ratio := float(np.min(-poles.real / np.abs(poles)))) < UNDAMPED:
        raise mor.NotApplicableError(
            "Some modes have no damping, or are unstable, so the error of a fit is infinite. Add "
            "damping, as with --damping 2%, or use so-modal."
        )
    root = k[k > 0] ** 0.25  # Dampers can leave some motions far less damped than any pole is.
    weakest = np.linalg.eigvalsh((D + D.T)[np.ix_(k > 0, k > 0)] / root / root[:, None])[0] / 4
    ratio = float(np.clip(weakest, FAINTEST * ratio, ratio))
    w = pole_aware(np.r_[poles, task.objective.poles], band)
    w = w[(w > 0) & np.isfinite(w)]
    return Target(
        response, lambda w: task.objective.factors(w, structure.shape), w, band, poles
    ), ratio


def _modal_sum(structure: mor.SecondOrder, frequencies: Array) -> Array:
    """The response for diagonal matrices."""
    s = 1j * frequencies[:, None]
    terms = 1 / (s * s + s * structure.D.diagonal() + structure.K.diagonal())
    outputs = enumerate((structure.C, structure.Cv, structure.Ca))
    residues = ((power, np.einsum("pi,im->ipm", C, structure.B)) for power, C in outputs)
    return np.asarray(sum(np.tensordot(s**power * terms, R, 1) for power, R in residues))
