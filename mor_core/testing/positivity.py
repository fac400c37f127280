"""A check of a positivity constraint against the least eigenvalue on a dense grid."""

import numpy as np

from mor_core.base.errors import NotApplicableError
from mor_core.conic import Affine, ConicSolver, Program
from mor_core.linalg import adjoint
from mor_core.parametric import Chebyshev
from mor_core.positivity import PositiveFunction, PositivityConstraint
from mor_core.rational.basis import RationalBasis
from mor_core.runtime.context import current
from mor_core.testing.failure import require
from mor_core.testing.strategies import random_system

ACCURACY = 1e-4
MOST_ROUNDS = 40


def check_positivity(
    constraint: PositivityConstraint,
    seed: int = 0,
    states: int = 4,
    solver: ConicSolver | None = None,
) -> None:
    """Maximise t with F - t I positive, for scalar, symmetric, general and parametric functions F.

    A constraint must find the least eigenvalue of F, or refuse where it declares that it cannot.
    """
    rng = np.random.default_rng(seed)
    scalar = RationalBasis.from_model(random_system("stable", states, seed=seed))[0]
    general = RationalBasis.from_model(random_system("stable", states, 2, 2, seed))[0]
    blocks = rng.standard_normal((scalar.size, 2, 2))
    cases = [
        ("a scalar", scalar, rng.standard_normal((1, 1, scalar.size)), (), True),
        (
            "symmetric coefficients",
            scalar.repeated(2),
            np.hstack(list(blocks + blocks.swapaxes(1, 2)))[None],
            (),
            True,
        ),
        (
            "a general matrix",
            general,
            rng.standard_normal((1, 2, general.size)),
            (),
            constraint.complex_values,
        ),
        (
            "a parameter",
            scalar,
            rng.standard_normal((2, 1, scalar.size)),
            (1,),
            constraint.parametric,
        ),
    ]
    for name, basis, X, degrees, able in cases:
        program = Program()
        t = program.scalars()
        shift = t.times_identity(basis.inputs) @ basis.identity * np.eye(len(X), 1)
        program.minimise(-t)
        try:
            cuts = constraint.impose(
                program,
                PositiveFunction.real_part(
                    basis, Affine.of(X) - shift, degrees=degrees, margin=1e-6
                ),
            )
        except NotApplicableError:
            require(not able, constraint, f"refuses a function with {name}")
            continue
        require(able, constraint, f"takes a function with {name}, which it declares that it cannot")
        for _ in range(MOST_ROUNDS):
            x = (solver or current().plugin("solvers", "solver")).solve(program.problem()).x
            require(x is not None, constraint, f"gives a program with no solution for {name}")
            assert x is not None
            if not (cuts and cuts.tighten(x)):
                break
        terms = Chebyshev(np.array([[-1.0, 1.0]]), degrees or (0,), (False,))(
            np.array([[-1.0], [1.0]])
        )
        w = np.r_[basis.nodes(4000), np.geomspace(1e-3, 1e3, 4000)]
        values = np.tensordot(terms, X, 1)[:, None] @ basis(w)
        least = np.linalg.eigvalsh(values + adjoint(values)).min() / 2
        found = float(t.value(np.asarray(x)).item())
        require(
            abs(found - least) <= ACCURACY * np.abs(values).max(),
            constraint,
            f"gives {found} for {name}, whose least value is {least}",
        )
