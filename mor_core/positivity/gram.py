"""Positivity by sums of squares, in one variable or several.

The function and the sum of squares are matched at interpolation nodes, in the orthonormal basis.
A parameter is cos(angle), so its Chebyshev polynomials are trigonometric in that angle.
"""

import functools
import math
from typing import ClassVar

import numpy as np
import scipy.linalg

from mor_core.base.arrays import Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.options import option
from mor_core.conic import Cone, ConeKind, Program, pack, unpack
from mor_core.linalg import adjoint
from mor_core.positivity.base import PositiveFunction, PositivityConstraint
from mor_core.rational.basis import RationalBasis

RANK_TOLERANCE = 1e-9
NODES_PER_STATE = 2


class Gram(PositivityConstraint):
    """The function equals U* X U for a real X >= 0, where U holds the basis functions.

    Exact in the frequency alone. With parameters it is a proof, but may miss some positive
    functions.
    """

    name: ClassVar[str] = "gram"
    parametric: ClassVar[bool] = True
    max_size: int = option(160, "Largest Gram matrix that is attempted.", minimum=1)

    def check(self, function: PositiveFunction) -> None:
        super().check(function)
        size = self.gram_size(function.basis.size, function.degrees)
        if size > self.max_size:
            remedy = "the degrees in the parameters" if function.degrees else "use exchange"
            raise NotApplicableError(
                f"The sum-of-squares program needs a Gram matrix of size {size} (order "
                f"{function.basis.states}, degrees {list(function.degrees)}), and the limit is "
                f"{self.max_size}. Lower the order or {remedy}, or raise positivity.max_size."
            )

    def gram_size(self, functions: int, degrees: tuple[int, ...]) -> int:
        """The size of the largest Gram matrix, for this many basis functions and these degrees."""
        return functions * math.prod(degree + 1 for degree in degrees)

    def factors(self, basis: RationalBasis, w: Array, waves: Array) -> list[Array]:
        """For each Gram matrix its U, of shape (frequencies, angles, size, inputs)."""
        return [_product(basis(w), waves)]

    def impose(self, program: Program, function: PositiveFunction) -> None:
        self.check(function)
        V, chebyshev, select, grams, interior = _matching(self, function.basis, function.degrees)
        # The function at the nodes: (frequencies, angles, entries, constant and unknowns).
        form = function.form
        terms = np.concatenate([form.constant[..., None], form.coefficients(program.unknowns)], 3)
        values = np.einsum("nai,cabx,nbj->ncxij", V.conj(), terms, V, optimize=True)
        values = np.einsum("tc,ncxe->ntex", chebyshev, pack(values + adjoint(values), True) / 2)
        rows = select @ values.reshape(-1, values.shape[3])
        program.add(Cone(ConeKind.SQUARES, rows[None, :, 0], rows[None, :, 1:], 0, grams, interior))


class GramPair(Gram):
    """The function equals c'Rc + s'Ss with R, S >= 0, each half the size of one Gram matrix.

    c and s are the real and imaginary parts of the basis functions once their common phase is
    removed: the cosines and sines of Dumitrescu (2007). Exact only for real values, that is, for
    scalars and symmetric coefficients.
    """

    name: ClassVar[str] = "gram-pair"
    complex_values: ClassVar[bool] = False

    def gram_size(self, functions: int, degrees: tuple[int, ...]) -> int:
        return (super().gram_size(functions, degrees) + 1) // 2

    def factors(self, basis: RationalBasis, w: Array, waves: Array) -> list[Array]:
        scalar = RationalBasis.from_poles(basis.scalar_poles)
        centred = _product(scalar(w) * np.exp(1j * scalar.phase(w))[:, None, None], waves)[..., 0]
        unit = centred / np.linalg.norm(centred, axis=2, keepdims=True)
        pair = []
        for part in (np.real, np.imag):
            _, values, Vt = np.linalg.svd(part(unit).reshape(-1, unit.shape[2]), False)
            functions = part(centred) @ Vt[values > RANK_TOLERANCE].T
            if functions.size:
                pair.append(np.kron(functions[..., None], np.eye(basis.inputs)))
        return pair


@functools.lru_cache(maxsize=2)
def _matching(
    constraint: Gram, basis: RationalBasis, degrees: tuple[int, ...]
) -> tuple[Array, Array, Array, tuple[Array, ...], Array]:
    """The equations between values at the nodes and Gram matrices. Iterations reuse them.

    Returns the basis and the Chebyshev products at the nodes, the map from values to independent
    combinations, those combinations of the Gram matrices, and a point inside the dual cone.
    """
    w = basis.nodes(NODES_PER_STATE * basis.states + 3)
    chebyshev, waves = _parameter_nodes(degrees)
    V = basis(w)
    lengths = np.linalg.norm(V, axis=(1, 2))[:, None, None]
    factors = [U / lengths[..., None] for U in constraint.factors(basis, w, waves)]
    stacked = np.concatenate([_entries(U) for U in factors], axis=3)
    nodal = stacked.reshape(-1, stacked.shape[3])
    Q, R, order = scipy.linalg.qr(nodal.T, mode="economic", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(np.diag(R)) > RANK_TOLERANCE * abs(R[0, 0])))
    select = np.linalg.pinv(R[:rank].T)[:, np.argsort(order)]
    sizes = [U.shape[2] for U in factors]
    blocks = np.hsplit(Q[:, :rank].T, np.cumsum([k * (k + 1) // 2 for k in sizes])[:-1])
    # The sum of the traces at all nodes is positive on every nonzero sum of squares.
    interior = np.einsum("ntex,e->x", stacked, pack(np.eye(basis.inputs), True)) @ Q[:, :rank]
    interior *= rank**0.5 / np.linalg.norm(interior)
    return V / lengths, chebyshev, select, tuple(map(unpack, blocks, sizes)), interior


def _parameter_nodes(degrees: tuple[int, ...]) -> tuple[Array, Array]:
    """Chebyshev products, and waves exp(j (k - degree / 2) angle), on enough angles to fix them."""
    chebyshev: Array = np.ones((1, 1))
    waves: Array = np.ones((1, 1), complex)
    for degree in degrees:
        angles, k = 2 * np.pi * np.arange(2 * degree + 1) / (2 * degree + 1), np.arange(degree + 1)
        chebyshev = np.kron(chebyshev, np.cos(np.outer(angles, k)))
        waves = np.kron(waves, np.exp(1j * np.outer(angles, k - degree / 2)) / (degree + 1) ** 0.5)
    return chebyshev, waves


def _product(V: Array, waves: Array) -> Array:
    U = np.einsum("tk,nai->ntkai", waves, V)
    return np.reshape(U, (len(V), len(waves), -1, V.shape[2]))


def _entries(U: Array) -> Array:
    """The map from packed X to packed U* X U at each node."""
    inputs = U.shape[3]
    units = unpack(np.eye(inputs**2), inputs)
    rows = (pack(U @ unit @ adjoint(U), False) for unit in units)
    return np.stack(list(rows), axis=2)
