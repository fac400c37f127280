"""A start from a certificate, whose operator is near to that of the best model."""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Certificate, RationalBasis
from mor_plugins.fitting import starts
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.lawson import operator
from mor_plugins.fitting.least_squares import mirrored, rational_fit
from mor_plugins.fitting.target import Rows

REWEIGHTINGS = 8


def from_singular_vectors(fit: Fit, certificate: Certificate) -> mor.StateSpace:
    """The poles and input directions that the r leading singular vectors of T realise.

    A model's T has the null space on which its state xi(d) vanishes, and xi(s d) = A xi(d). With
    the leading vectors as xi, that gives A by least squares, as Ho and Kalman's shift does (1966).
    """
    rows, mu = _rows(fit, certificate)
    order, turned = fit.task.order, certificate.transposed != fit.transposed
    own = certificate.replace(frequencies=rows.frequencies, multipliers=mu, transposed=turned)
    vectors = operator(own, rows).spectrum(mu, order + 1, order).denominators[:, :, 1:]
    functions = own.basis / np.sqrt(mu @ np.abs(own.basis) ** 2)
    shifted = 1j * rows.frequencies[:, None] * functions[:, 1:]

    def states(values: Array) -> Array:
        """xi of each function at each input, as (order, inputs, functions)."""
        return np.asarray(np.einsum("ink,nf->kif", vectors.conj(), mu[:, None] * values).real)

    if vectors.shape[2] != order:
        raise np.linalg.LinAlgError
    before, after = (states(f).reshape(order, -1) for f in (functions[:, 1:], shifted))
    A = np.linalg.lstsq(before.T, after.T)[0].T
    B = states(functions).sum(axis=2)  # A function of A times B has the directions of B.
    model = mirrored(mor.StateSpace(A, B, np.zeros((1, order))), rows)
    dense = fit.target.T.dense if turned else fit.target.dense
    basis = RationalBasis.from_model(model)[0]
    found = rational_fit(basis, dense, 0, REWEIGHTINGS, starts.gain_limit(fit))
    return found.T if turned else found


def _rows(fit: Fit, certificate: Certificate) -> tuple[Rows, Array]:
    """The target at the certificate's finite frequencies, and the multipliers there."""
    rows = fit.target.rows(certificate.frequencies[np.isfinite(certificate.frequencies)])
    places = np.searchsorted(certificate.frequencies, rows.frequencies)
    return rows, certificate.multipliers[places]
