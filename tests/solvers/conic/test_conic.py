import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core import testing
from mor_core.conic import Cone, ConicSolver, Program, Status, block
from mor_solvers.conic.ipm.factored import has_useful_factors
from tests.support import REGISTRY

SOLVERS = ["ipm", "cvxopt", "scs", "picos", "ellipsoid"]
IPM = REGISTRY.get("solvers", "ipm")


@pytest.mark.parametrize("check", testing.CONIC_CHECKS)
@pytest.mark.parametrize("name", SOLVERS)
def test_conformance(name, check):
    check(REGISTRY.get("solvers", name))


@pytest.mark.parametrize("name", REGISTRY.names("positivity"))
@pytest.mark.parametrize(("states", "solver"), [(1, "ipm"), (4, "ipm"), (7, "ipm"), (3, "cvxopt")])
def test_positivity_finds_the_least_eigenvalue(name, states, solver):
    testing.check_positivity(
        REGISTRY.get("positivity", name), states, states, REGISTRY.get("solvers", solver)
    )


@pytest.mark.parametrize("columns", [1, 3])
def test_factored_normal_equations_give_the_same_optimum_as_expanded_ones(columns):
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    program = Program()
    X, S, t = program.matrix(6, 20), program.symmetric(3), program.scalars()
    E = (
        draw(80, 6, 6) @ X @ draw(80, 20, columns)
        + draw(80, 6, 3) @ S @ draw(80, 3, columns)
        - draw(80, 6, columns)
    )
    lmi = block([[t.times_identity(columns), None], [2 * E, t.times_identity(6)]])
    program.add(Cone.norm_at_most(E, t) if columns == 1 else Cone.positive(lmi))
    program.add(Cone.zero(S.trace() - 1.0))
    program.add(Cone.positive(t))
    program.minimise(t)
    problem = program.problem()
    assert has_useful_factors(problem)
    factored, expanded = IPM.solve(problem), ConicSolver.solve(IPM, problem)
    assert factored.status is expanded.status is Status.OPTIMAL
    assert_allclose(problem.cost @ factored.x, problem.cost @ expanded.x, rtol=1e-7)
    z = np.concatenate([dual.ravel() for dual in factored.duals])
    assert_allclose(z @ problem.stacked()[1], problem.cost, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "bound", "status"),
    [
        ((1.0,), 0.0, Status.OPTIMAL),
        ((1.0,), 2.0, Status.INFEASIBLE),
        ((1.0, 2.0), 0.0, Status.INFEASIBLE),
    ],
)
def test_programs_that_their_equalities_settle(values, bound, status):
    program = Program()
    x = program.scalars()
    for value in values:
        program.add(Cone.zero(x - value))
    program.add(Cone.positive(x - bound))
    program.minimise(x)
    assert IPM.solve(program.problem()).status is status


def test_a_cost_that_no_cone_reaches_is_unbounded():
    program = Program()
    x, y = program.scalars(), program.scalars()
    program.add(Cone.positive(x))
    program.minimise(x + y)
    assert IPM.solve(program.problem()).status is Status.UNBOUNDED


def test_a_solver_refuses_what_it_cannot_do_and_is_not_replaced():
    G = testing.random_system("stable", 30)
    with pytest.raises(mor.NotApplicableError, match="ellipsoid solver takes at most 80"):
        mor.reduce(G, 12, solver="ellipsoid", positivity="kyp")
    with pytest.raises(mor.NotApplicableError, match="no back end 'nope'"):
        mor.reduce(G, 2, solver="picos", **{"solver.backend": "nope"})
