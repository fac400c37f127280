"""A kit for plugin authors: hypothesis strategies, and checks driven by what a plugin declares.

    @given(testing.systems(), st.integers(0, 5))
    def test_my_method(system, order):
        testing.check_reducer(MyMethod(), system, order)

It needs the `testing` extra. A failed check raises `ConformanceError`.
"""

from mor_core.testing.conic import CONIC_CHECKS, check_conic_solver
from mor_core.testing.equations import check_equation_solver, check_sparse_solver
from mor_core.testing.failure import ConformanceError
from mor_core.testing.positivity import check_positivity
from mor_core.testing.reducers import check_reducer, direct_response
from mor_core.testing.strategies import KINDS, random_system, systems

__all__ = [
    "CONIC_CHECKS", "KINDS", "ConformanceError", "check_conic_solver", "check_equation_solver",
    "check_positivity", "check_reducer", "check_sparse_solver", "direct_response", "random_system",
    "systems",
]  # fmt: skip
