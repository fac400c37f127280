"""Projections from which a fit of M, D and K starts. The structure is in its undamped modes."""

import contextlib
from collections.abc import Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Array, dense, gains, real_columns
from mor_plugins.structures.balancing import balanced_bases
from mor_plugins.structures.method import galerkin
from mor_plugins.structures.minimax import Target

MOST_BALANCED = 400
"""Past so many modes, Gramians cost more than the fit."""


def starts(structure: mor.SecondOrder, target: Target, size: int) -> Iterator[mor.SecondOrder]:
    """Each has M = I and a diagonal K."""
    unit, K = np.eye(len(structure.B)), dense(structure.K)
    rigid = int(np.count_nonzero(K.diagonal() == 0))
    symmetric = structure.replace(K=(K + K.T) / 2)
    flexible = symmetric.project(unit[:, rigid:])
    for shapes in _shapes(flexible, target, size - rigid):
        model = galerkin(symmetric, unit[:, :rigid], unit[:, rigid:] @ shapes).model
        if model.states == 2 * size:
            yield model


def _shapes(structure: mor.SecondOrder, target: Target, count: int) -> Iterator[Array]:
    motions, strengths = _motions(structure, target)
    ranked = np.argsort(-strengths)
    yield _principal(motions, count)
    most = max(count - min(*structure.shape, count // 3 + 1), 0)
    choices = (np.sort(modes).tolist() for modes in (ranked[:count], ranked[:most], range(most)))
    for modes in map(list, dict.fromkeys(map(tuple, choices))):  # The strongest, or the lowest.
        rest = motions.copy()
        rest[modes] = 0
        yield np.hstack([np.eye(len(ranked))[:, modes], _principal(rest, count - len(modes))])
    if len(ranked) <= MOST_BALANCED and target.band[1] == np.inf:
        with contextlib.suppress(mor.NotApplicableError):
            yield balanced_bases(structure, count, "position-velocity")[0]


def _motions(structure: mor.SecondOrder, target: Target) -> tuple[Array, Array]:
    """The modes' weighted amplitudes, with their coupling left out; and each mode's peak gain."""
    k, d = structure.K.diagonal(), structure.D.diagonal()
    w = np.unique(np.sqrt(k).clip(target.frequencies[0], target.frequencies[-1]))
    w = np.union1d(w, target.frequencies[:: len(target.frequencies) // len(k) + 1])
    s, (left, right) = 1j * w[:, None], target.weights(w)
    emphasis = gains(left) * (1.0 if right is None else gains(right))
    amplitudes = emphasis[:, None] / (s * s + s * d + k)
    outputs = structure.C, structure.Cv, structure.Ca
    sensed = sum(np.abs(s) ** power * np.linalg.norm(C, axis=0) for power, C in enumerate(outputs))
    strengths = np.max(np.abs(amplitudes) * sensed, axis=0) * np.linalg.norm(structure.B, axis=1)
    ports = [structure.B, *(C.T for C in outputs if C.any())]
    directions = np.hstack([X / np.linalg.norm(X) for X in ports if X.any()] or ports)
    rates = np.linalg.norm(sensed, axis=1, keepdims=True)
    motions = (rates * amplitudes).T[:, :, None] * directions[:, None]
    return real_columns(motions.reshape(len(k), -1)), strengths


def _principal(motions: Array, count: int) -> Array:
    if motions.shape[1] > len(motions):
        motions = np.asarray(np.linalg.qr(motions.T, mode="r")).T
    return np.asarray(np.linalg.svd(motions, full_matrices=False)[0][:, :count])
