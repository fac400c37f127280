import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core import testing
from tests.support import REGISTRY

SOLVERS = REGISTRY.classes("equation_solvers")
LOW_RANK = [name for name, s in SOLVERS.items() if s.low_rank and "lyapunov" in s.solves]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", SOLVERS)
def test_conformance(name, seed):
    testing.check_equation_solver(SOLVERS[name](), seed)


@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in REGISTRY.names("sparse_solvers")), ("direct", {"cholesky_fill": 0})],
)
def test_sparse_conformance(name, options):
    testing.check_sparse_solver(REGISTRY.get("sparse_solvers", name, **options))


@pytest.mark.parametrize("name", LOW_RANK)
def test_low_rank_solvers_give_thin_factors_of_large_equations(name):
    G = mor.load("example:convection-diffusion", side=39)
    equation = mor.Lyapunov(G.pencil, G.B)
    with mor.using(lyapunov=name):
        Z = equation.solve()
    half = (G.A @ Z) @ Z.T
    assert np.linalg.norm(half + half.T + G.B @ G.B.T) < 1e-9 * np.linalg.norm(G.B) ** 2
    assert Z.shape[1] < G.states / 8


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("adi", "max_iterations"),
        ("sign", "max_iterations"),
        ("krylov", "max_columns"),
        ("newton", "max_iterations"),
        ("newton-adi", "max_iterations"),
    ],
)
def test_a_solver_that_falls_short_raises_with_its_residual(name, limit):
    G, solver = testing.random_system("lightly-damped", 12), SOLVERS[name](**{limit: 1})
    kind = solver.solves[0]
    equation = (
        mor.Lyapunov(G.pencil, G.B) if kind == "lyapunov" else mor.Riccati(G.pencil, G.B, G.C)
    )
    with (
        mor.using(**{kind: solver}),
        pytest.raises(mor.ConvergenceError, match="residual") as caught,
    ):
        equation.solve()
    assert caught.value.residual > 1e-6


@pytest.mark.parametrize("name", ["schur", "newton"])
def test_riccati_equations_of_unstable_plants(name):
    # The double integrator has X = [[root 2, 1], [1, root 2]].
    with mor.using(riccati=name):
        Z = mor.Riccati(mor.Pencil(np.eye(2, k=1)), np.array([0, 1]), np.array([[1, 0]])).solve()
        assert_allclose(Z @ Z.T, [[2**0.5, 1], [1, 2**0.5]])
        with pytest.raises(mor.ConvergenceError, match="stabilising"):
            mor.Riccati(mor.Pencil(-np.eye(1)), np.array([2]), np.array([[1]]), sign=-1).solve()


@pytest.mark.parametrize("name", ["bartels-stewart", "hessenberg-schur", "sign"])
def test_a_singular_sylvester_equation_is_refused(name):
    with mor.using(sylvester=name), pytest.raises(mor.ConvergenceError):
        mor.Sylvester(np.diag([-1.0, -2]), np.diag([1.0, 3]), np.ones((2, 2))).solve()


@pytest.mark.parametrize("name", [name for name, s in SOLVERS.items() if "lyapunov" in s.solves])
def test_any_lyapunov_solver_serves_balanced_truncation(name):
    G = testing.random_system("discrete", 8, 2, 2)
    assert mor.reduce(G, 3, method="bt", lyapunov=name).error == pytest.approx(
        mor.reduce(G, 3, method="bt").error
    )


@pytest.mark.parametrize("name", ["rslab", "pardiso"])
def test_an_extra_does_the_work_itself_and_is_chosen_for_a_solid(monkeypatch, name):
    solid, right = mor.load("example:solid", cells=6), np.ones(2646)
    for other in {"rslab", "pardiso"} - {name}:
        monkeypatch.setattr(REGISTRY.classes("sparse_solvers")[other], "module", "absent")
    monkeypatch.delattr(REGISTRY.classes("sparse_solvers")["direct"], "factor")
    monkeypatch.setattr(REGISTRY.classes("sparse_solvers")["superlu"], "factor", None)
    skew = scipy.sparse.triu(solid.K, 1) / 50
    for matrix in solid.K, solid.K + 1e8j * solid.M, solid.K + skew, solid.K + 1j * skew:
        factors = REGISTRY.get("sparse_solvers", "auto").factor(matrix, solid.pattern.ordering)
        assert matrix.T @ factors.solve(right, transposed=True) == pytest.approx(right)
        assert matrix @ factors.solve(right) == pytest.approx(right)
