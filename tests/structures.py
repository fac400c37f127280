"""Plates and beams, and their responses by means that share nothing with the product."""

import decimal

import numpy as np
import scipy.sparse

import mor_core as mor

RIGIDITY, LINE_MASS = 7000.0, 7.85
CLAMPED_ROOTS = np.array([1.8751040687, 4.6940911330, 7.8547574382])


def plate(side):
    """The heat equation on a square grid with insulated edges."""
    steps = scipy.sparse.csc_array(np.diff(np.eye(side), axis=0))
    return -scipy.sparse.kronsum(steps.T @ steps, steps.T @ steps, "csc")


def plate_modes(side):
    """Its decay rates, from 0 up, and their residues at a corner."""
    angles = np.pi * np.arange(side) / side
    rates, shares = 2 - 2 * np.cos(angles), np.cos(angles / 2) ** 2 * np.where(angles, 2, 1) / side
    return np.add.outer(rates, rates).ravel(), np.outer(shares, shares).ravel()


def beam(lengths, alpha=0.0, beta=0.0, clamped=True, bending=RIGIDITY, line_mass=LINE_MASS):
    """Euler-Bernoulli elements with D = alpha M + beta K, driven and measured at the tip."""
    h = np.array(lengths)[:, None, None]
    # Hermite's cubics and their curvatures, at the four Gauss points of an element.
    x, weights = np.polynomial.legendre.leggauss(4)
    cubics = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]]).T
    shapes, curvatures = (
        np.polynomial.polynomial.polyval((x + 1) / 2, np.polynomial.polynomial.polyder(cubics, k))
        for k in (0, 2)
    )
    units = h ** np.add.outer([0, 1, 0, 1], [0, 1, 0, 1])
    masses = line_mass * h * units * np.round(210 * shapes * weights @ shapes.T) / 420
    springs = bending / h**3 * units * np.round(curvatures * weights @ curvatures.T / 2)
    places = 2 * np.arange(len(h))[:, None, None] + np.indices((4, 4))[:, None]
    free = slice(2 * clamped, None)
    M, K = (
        scipy.sparse.csc_array((X.ravel(), tuple(places.reshape(2, -1))))[free, free]
        for X in (masses, springs)
    )
    tip = np.eye(M.shape[0], 1, 2 - M.shape[0])
    return mor.SecondOrder(M, alpha * M + beta * K, K, tip, tip.T)


def frequencies(roots, length):
    """The natural ones of the continuous beam, from the roots of its frequency equation."""
    return roots**2 * np.sqrt(RIGIDITY / LINE_MASS) / length**2


def tip_response(model, frequency):
    """That of a `beam`, by eliminating the real form of its equations in 60 digits."""
    with decimal.localcontext(prec=60):
        w, size = decimal.Decimal(float(frequency)), 2 * model.M.shape[0]
        rows = [{} for _ in range(size)]
        for X, factor, turn in ((model.K, 1, 0), (model.M, -w * w, 0), (model.D, w, 1)):
            for i, j, entry in zip(*(part.tolist() for part in scipy.sparse.find(X))):
                for part, sign in ((0, -1 if turn else 1), (1, 1)):
                    row, column = rows[2 * i + part], 2 * j + (part ^ turn)
                    row[column] = row.get(column, 0) + sign * factor * decimal.Decimal(entry)
        rows[-4][size] = 1  # The load, as one more column.
        for k in range(size):
            pivot = rows[k].pop(k)
            rows[k] = {j: entry / pivot for j, entry in rows[k].items()}
            for row in rows[k + 1 : k + 8] + (rows[-4:k] if k > size - 4 else []):
                if share := row.pop(k, 0):
                    for j, entry in rows[k].items():
                        row[j] = row.get(j, 0) - share * entry
        return complex(rows[-4][size], rows[-3].get(size, 0))
