"""The AAA algorithm."""

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, gains
from mor_plugins.fitting import starts
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.least_squares import HEAVY, mirrored, real_rows, with_poles
from mor_plugins.fitting.target import ROUNDING
from mor_plugins.rational.methods import CommonPoles

FASTEST = 1e8
"""A zero this many times the highest support frequency counts as infinite."""


class Aaa(CommonPoles):
    """AAA: a barycentric fit that adds a support point wherever its error is largest.

        Gr = n / d,    n = sum of w G(z) / (s - z),    d = sum of w / (s - z)

    The weights w, of unit norm, minimise the sum of |G d - n|^2 over the other samples. Support
    points z come in conjugate pairs, so the model is real, and an even degree adds a constant to n
    and d. Unstable poles are mirrored, and the residues are then fitted to all the samples. There
    is no error bound. Nakatsukasa, Sete and Trefethen (2018), set-valued for several channels.
    """

    name = "aaa"

    def poles(self, fit: Fit, count: int) -> Array:
        rows = fit.target.dense.normalised().column()
        noise = ROUNDING * (gains(rows.values) * rows.emphasis).max()
        data = mor.Samples(rows.frequencies, rows.values).distinct()
        w, G = data.frequencies, data.values[:, :, 0]
        emphasis = np.interp(w, rows.frequencies, rows.emphasis)
        errors = np.linalg.norm(G - G.real.mean(axis=0), axis=1)
        support: list[int] = []
        poles: Array = np.zeros(0, complex)
        pairs = min((count + 1) // 2, int(np.count_nonzero(w)) - 1)
        while len(support) < pairs and (errors * emphasis).max() > noise:
            unused = (w > 0) & ~np.isin(np.arange(len(w)), support)
            support.append(int(np.argmax(np.where(unused, errors * emphasis, -1))))
            # k pairs give degree 2k - 1, and with a constant term, 2k.
            constant = 2 * len(support) <= count
            weights, errors = _barycentric(w, G, emphasis, support, constant)
            poles = _zeros(w[support], weights)
        poles = mirrored(with_poles(poles), rows).poles
        return np.concatenate([poles, starts.spread(fit, count - len(poles), HEAVY)])


def _barycentric(
    w: Array, G: Array, emphasis: Array, support: list[int], constant: bool
) -> tuple[Array, Array]:
    """Real weights (a, b, constant) of sum (a + jb) / (s - z) + conjugates, and the errors."""
    rest = np.delete(np.arange(len(w)), support)
    upper, lower = (1 / (1j * (w[rest, None] - sign * w[support])) for sign in (1, -1))
    D = np.hstack([upper + lower, 1j * (upper - lower), np.ones((len(rest), int(constant)))])
    triangles, numerators, scale = [], [], emphasis[rest, None]
    for g in G.T:
        up, down = upper * g[support], lower * g[support].conj()
        N = np.hstack([up + down, 1j * (up - down), np.zeros((len(rest), int(constant)))])
        if constant:  # The value at infinity is free, so it is eliminated.
            N = N + np.average((g[rest, None] * D - N).real, axis=0, weights=scale[:, 0] ** 2)
        M = scale * (g[rest, None] * D - N)
        triangles.append(np.linalg.qr(real_rows(M), mode="r"))
        numerators.append(N)
    lengths = np.linalg.norm(scale * D, axis=0)
    weights = np.linalg.svd(np.vstack(triangles) / lengths)[2][-1] / lengths
    errors, d = np.zeros(len(w)), D @ weights
    fitted = np.transpose([N @ weights for N in numerators]) / np.where(d != 0, d, 1e-300)[:, None]
    errors[rest] = np.linalg.norm(G[rest] - fitted, axis=1)
    return weights, errors


def _zeros(support: Array, weights: Array) -> Array:
    k, z = len(support), np.diag(support)
    M = np.zeros((2 * k + 1, 2 * k + 1))
    M[:k, k:-1], M[k:-1, :k], M[:k, -1] = z, -z, 2
    M[-1, : len(weights)] = weights / np.abs(weights).max()
    mass = np.diag(np.r_[np.ones(2 * k), 0])
    alpha, beta = scipy.linalg.eigvals(M, mass, homogeneous_eigvals=True)
    finite = np.abs(beta) * FASTEST * support.max() > np.abs(alpha)
    return np.asarray(alpha[finite] / beta[finite])
