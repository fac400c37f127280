"""Routh denominators without polynomials.

An input-normal pair (A, b), reduced to Hessenberg form from b, is the Schwarz form: skew
tridiagonal, with entries 1 / sqrt(q_k q_(k-1)) and the one damping term -1 / q_n, where the q are
the Routh quotients. So orthogonal transformations give the whole table, and its trailing block is
the reduced denominator, again input normal.
"""

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

import mor_core as mor
from mor_core.kit import Array, RationalBasis, norm

ACCURACY = 1e-6
"""The product of the quotients is known, and must come out this accurately."""
MAX_DEGREE = 400
CLUSTER_RADII, LOST_NORM = (1e-9, 1e-3), 1e-13
"""Poles this close, relatively, are tried as copies; dropping them may lose that much H2 norm."""


def quotients(poles: Array) -> Array:
    """q_n, ..., q_1 of the polynomial with these roots."""
    if len(poles) > MAX_DEGREE:
        raise _too_large(len(poles), f"more than {MAX_DEGREE}")
    basis = RationalBasis.from_poles(poles[np.argsort(-np.abs(poles), kind="stable")])
    bordered = np.block([[0.0, -basis.B.T], [basis.B, (basis.A - basis.A.T) / 2]])
    couplings = np.abs(np.diag(scipy.linalg.hessenberg(bordered), -1))
    if couplings.all():
        logs = [np.log(2 / couplings[0] ** 2)]
        for coupling in couplings[1:]:
            logs.append(-2 * np.log(coupling) - logs[-1])
        if abs(sum(logs) + np.log(np.abs(poles)).sum()) <= ACCURACY:
            return np.exp(logs)
    raise _too_large(len(poles), "too many, or too widely spread,")


def routh_basis(poles: Array, degree: int) -> RationalBasis:
    """The orthonormal basis whose denominator is the Routh polynomial of this degree."""
    if degree == 0:
        return RationalBasis.from_poles(poles[:0])
    q = quotients(poles)[-degree:]
    couplings = 1 / np.sqrt(q[:-1] * q[1:])
    A = np.diag(couplings, 1) - np.diag(couplings, -1)
    A[0, 0] = -1 / q[0]
    return RationalBasis(A, np.eye(len(q), 1) * np.sqrt(2 / q[0]), np.linalg.eigvals(A))


def nearest_in_l2(system: mor.StateSpace, basis: RationalBasis) -> mor.StateSpace:
    """The orthogonal projection on the basis, which interpolates at the mirrored poles."""
    X = mor.Sylvester(system.A, basis.A.T, system.B @ basis.B.T).solve()
    return mor.StateSpace(basis.A, basis.B, system.C @ X, system.D)


def common_poles(system: mor.StateSpace) -> Array:
    """The roots of the common denominator: the poles, less the copies that several inputs need."""
    poles = system.poles
    if system.inputs == 1 or len(poles) > MAX_DEGREE:
        return poles
    proper = system.replace(D=None)
    for radius in CLUSTER_RADII:
        near = np.abs(poles[:, None] - poles) <= radius * np.abs(poles)
        count, labels = scipy.sparse.csgraph.connected_components(near, directed=False)
        clusters = [poles[labels == label] for label in range(count)]
        if count == len(poles):
            continue
        means = np.array([cluster.mean() for cluster in clusters])
        means.imag[np.abs(means.imag) <= radius * np.abs(means)] = 0
        for copies in (len(poles), system.inputs):
            fewer = np.repeat(means, [-(-len(cluster) // copies) for cluster in clusters])
            upper = fewer[fewer.imag > 0]
            fewer = np.concatenate([fewer[fewer.imag == 0], upper, upper.conj()])
            whole = nearest_in_l2(proper, RationalBasis.from_poles(fewer).repeated(system.inputs))
            if norm(whole.C) >= (1 - LOST_NORM) * mor.h2_norm(proper):
                return fewer
    return poles


def _too_large(degree: int, cause: str) -> mor.NotApplicableError:
    return mor.NotApplicableError(
        f"The denominator has {degree} poles, {cause} for an accurate Routh table. Reduce the "
        "model with bt first, or use irka for a small L2 error."
    )
