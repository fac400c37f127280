"""What the steps hand to a method comes back in the user's terms."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.kit import balance, dense
from mor_core.testing import random_system


class Galerkin(mor.Reducer):
    """Returns a model with an E, on a basis that is neither orthogonal nor well scaled."""

    name = "galerkin"

    def reduce(self, task):
        V = np.random.default_rng(0).standard_normal((task.model.states, task.order))
        V *= 30.0 ** np.arange(task.order)
        return mor.Reduction(task.model.project(V), V=V)


class Whole(Galerkin):
    capabilities = mor.Capabilities(steps=mor.Step.STANDARD)


class AsGiven(Galerkin):
    capabilities = mor.Capabilities(mor.Kind.DENSE | mor.Kind.SPARSE, mor.Step.NONE)


class Balanced(mor.Reducer):
    name = "balanced"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE, mor.Step.STANDARD | mor.Step.STABLE
    )

    def reduce(self, task):
        V, W = balance(task.model).bases(task.order)
        return mor.Reduction(task.model.project(V, W), V=V, W=W)


def awkward(unstable, mass):
    """Fast and badly scaled; with an unstable pole and a hidden one, and with an E, if asked."""
    G, rng = random_system("stable", 6, 2, 2), np.random.default_rng(1)
    if unstable:
        G = G + mor.StateSpace(np.diag([0.7, 2.0]), [[1, 1], [0, 0]], np.ones((2, 2)))
    T = np.linalg.qr(rng.standard_normal(G.A.shape))[0] * np.geomspace(0.1, 10, G.states)
    E = rng.standard_normal(G.A.shape) if mass else np.eye(G.states)
    A, B = (1e3 * E @ np.linalg.solve(T, M) for M in (G.A @ T, G.B))
    return mor.StateSpace(A, B, G.C @ T, G.D, E)


def assert_projects(system, result):
    V, W, model = result.V, result.W, result.model
    pairs = [
        (W.T @ system.pencil.mass(V), np.eye(model.states)),
        (W.T @ system.pencil.apply(V), model.A),
        (W.T @ system.B, model.B),
        (system.C @ V, model.C),
    ]
    for projected, reduced in pairs:
        assert_allclose(projected, reduced, atol=1e-8 * np.abs(reduced).max())


@pytest.mark.parametrize("method", [Galerkin, Whole, AsGiven, Balanced])
@pytest.mark.parametrize("unstable", [False, True])
@pytest.mark.parametrize("mass", [False, True])
def test_bases_are_in_the_users_coordinates(method, unstable, mass):
    system = awkward(unstable, mass)
    result = mor.reduce(system, 3, method=method, verify=False)
    assert result.V.shape == result.W.shape == (system.states, 3)
    assert_projects(system, result)
    assert "V" not in json.loads(json.dumps(result.to_dict()))


@pytest.mark.parametrize(
    "system",
    [
        random_system("discrete"),
        mor.load("example:convection-diffusion", side=40),
        mor.SecondOrder(np.diag([1.0, 2, 3]), np.eye(3), np.diag([1.0, 9, 50]), [1] * 3, [1] * 3),
    ],
    ids=["discrete", "large", "second-order"],
)
def test_bases_of_other_forms(system):
    assert_projects(system.state_space(), mor.reduce(system, 2, method=Balanced, verify=False))


@pytest.mark.parametrize(
    "system", [random_system("discrete"), random_system() + mor.TransferFunction([1, 0], [1])]
)
def test_bases_are_dropped_by_the_bilinear_map_and_by_a_singular_mass(system):
    result = mor.reduce(system, 2, method=Galerkin, verify=False)
    assert (result.V, result.W) == (None, None)


def test_a_basis_of_the_wrong_shape_is_refused():
    class Careless(Galerkin):
        def reduce(self, task):
            return mor.Reduction(super().reduce(task).model, V=np.ones((2, 2)))

    with pytest.raises(mor.UnmetError, match=r"the shape \(6, 2\)"):
        mor.reduce(random_system(), 2, method=Careless)


class LowestModes(mor.Reducer):
    name = "lowest-modes"
    capabilities = mor.Capabilities(mor.Kind.SECOND_ORDER)

    def order_step(self, system):
        return 2

    def reduce(self, task):
        G = task.system
        V = scipy.linalg.eigh(dense(G.K), dense(G.M))[1][:, : task.order // 2]
        M, D, K = (V.T @ X @ V for X in (G.M, G.D, G.K))
        return mor.Reduction(mor.SecondOrder(M, D, K, V.T @ G.B, G.C @ V))


def test_a_method_may_keep_second_order_structure(folder):
    """The mode that is dropped is 1 / (s^2 + s + 100), whose peak is 1 / sqrt(99.75)."""
    ports = mor.Ports("Z", (50,))
    G = mor.SecondOrder(np.eye(2), np.eye(2), np.diag([1.0, 100]), [1, 1], [1, 1], ports=ports)
    for request in {"order": 2}, {"tol": 0.1}:
        result = mor.reduce(G, method=LowestModes, **request)
        assert (type(result.model), result.order, result.model.ports) == (mor.SecondOrder, 2, ports)
        assert (result.error, result.error_kind) == (pytest.approx(99.75**-0.5), "exact")
    mor.report.write_report(result, "page.html")
    with pytest.raises(mor.NotApplicableError, match="needs a second-order model"):
        mor.reduce(G.first_order(), 2, method=LowestModes)


def test_prima_gets_a_small_sparse_circuit_unscaled():
    A = scipy.sparse.diags_array([[1e3, 1.0], [-1e-3, -2, -3e3], [-1e3, -1.0]], offsets=[-1, 0, 1])
    circuit = mor.StateSpace(A, [1, 0, 1e-3], [1, 0, 1e-3])
    result = mor.reduce(circuit, 2, method="prima", passive=True)
    assert (result.passive, result.notices) == (True, ())
