"""A steel beam of Euler-Bernoulli elements, with closed forms to compare with."""

import numpy as np

import mor_core as mor

RIGIDITY, LINE_MASS = 7000.0, 7.85
CLAMPED_ROOTS = np.array([1.8751040687, 4.6940911330, 7.8547574382])
FREE_ROOTS = np.array([4.7300407449, 7.8532046241])


def beam(lengths, alpha=0.0, beta=0.0, clamped=True):
    """Driven and measured at the tip, with the damping alpha M + beta K."""
    size = 2 * len(lengths) + 2
    M, K = np.zeros((size, size)), np.zeros((size, size))
    for node, h in enumerate(lengths):
        # The cubic shape functions, as coefficients of 1, x, x^2, x^3 on the unit element.
        shapes = np.array([[1, 0, -3, 2], [0, h, -2 * h, h], [0, 0, 3, -2], [0, 0, -h, h]])
        curvatures = shapes[:, 2:] * [2, 6]
        integrals = 1 / (1 + np.add.outer(range(4), range(4)))
        at = slice(2 * node, 2 * node + 4)
        M[at, at] += LINE_MASS * h * shapes @ integrals @ shapes.T
        K[at, at] += RIGIDITY / h**3 * curvatures @ integrals[:2, :2] @ curvatures.T
    free = slice(2 * clamped, None)
    M, K = ((X + X.T)[free, free] / 2 for X in (M, K))
    tip = np.eye(len(M))[:, [-2]]
    return mor.SecondOrder(M, alpha * M + beta * K, K, tip, tip.T)


def frequencies(roots, length):
    return roots**2 * np.sqrt(RIGIDITY / LINE_MASS) / length**2
