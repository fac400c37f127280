"""The classical methods against SLICOT, pyMOR and closed forms."""

import numpy as np
import pytest
import scipy.sparse
import slycot
from numpy.testing import assert_allclose
from pymor.core.logger import set_log_levels
from pymor.reductors.bt import BRBTReductor, LQGBTReductor, PRBTReductor

import mor_core as mor
from mor_core.testing import random_system
from tests.support import REGISTRY, data, peak, plain_matrices, time_unit

set_log_levels({"pymor": "ERROR"})
W = np.r_[0, np.geomspace(1e-2, 1e3, 200)]
G = random_system("stable", 10, 2, 2, seed=3)
MODELS = ["CDplayer", "beam", "build", "heat-cont", "heat-disc", "iss", "rlc_serkan200", "tline"]


def slicot_response(method, A, B, C, D, dt, w):
    n, (p, m), unit = len(A), D.shape, np.eye(len(A))
    if method == "spa" and dt:
        # SLICOT's discrete form misses the DC gain of heat-disc by 1e-6 of it. The method commutes
        # with the bilinear map, so the continuous form is the oracle.
        F = np.linalg.inv(A + unit)
        return slicot_response(
            "spa", F @ (A - unit), 2 * F @ B, C @ F, D - C @ F @ B, None, np.tan(w / 2)
        )
    arguments = "D" if dt else "C", "B", "S", n, m, p, A, B, C
    if method == "spa":
        return mor.StateSpace(*slycot.ab09nd(*arguments, D, nr=8)[1:5]).response(w)
    return mor.StateSpace(*slycot.ab09ad(*arguments, nr=8)[1:4], D, dt=dt).response(w)


@pytest.mark.parametrize("name", MODELS)
def test_bt_and_spa_equal_slicot(name):
    G = mor.load(data(f"models/{name}.mat")).replace(dt=1 if name == "heat-disc" else None)
    unit, w = time_unit(G), np.linspace(0, 3.14, 300) if G.dt else np.geomspace(1e-4, 1e3, 300)
    for method in "bt", "spa":
        ours = mor.reduce(G, 8, method=method, verify=False).model.response(unit * w)
        theirs = slicot_response(method, *plain_matrices(G, unit), G.dt, w)
        assert peak(ours - theirs) <= 1e-6 * mor.hinf_norm(G)


@pytest.mark.parametrize(
    ("method", "reductor", "system"),
    [
        ("lqg-bt", LQGBTReductor, G.replace(A=G.A + 0.3 * np.eye(10), D=None)),
        ("positive-real-bt", PRBTReductor, random_system("passive", 10, 2, 2).replace(D=np.eye(2))),
        (
            "bounded-real-bt",
            BRBTReductor,
            0.8 / mor.hinf_norm(G.replace(D=None)) * G.replace(D=None),
        ),
    ],
)
def test_riccati_balancing_equals_pymor(method, reductor, system):
    theirs = mor.as_system(reductor(mor.to_pymor(system)).reduce(4)).response(W)
    assert peak(mor.reduce(system, 4, method=method).model.response(W) - theirs) < 1e-6 * peak(
        theirs
    )


@pytest.mark.parametrize(
    "system", [random_system("stable", 8, seed=2), G + G.T], ids=["scalar", "symmetric"]
)
def test_the_cross_gramian_gives_balanced_truncation_where_it_should(system):
    first, second = (
        mor.reduce(system, 3, method=m).model.response(W) for m in ("bt", "cross-gramian")
    )
    assert peak(first - second) < 1e-7 * peak(first)


def test_band_bt_balances_the_integrals_over_the_band():
    nodes, weights = np.polynomial.legendre.leggauss(400)
    inverses = np.linalg.inv(1j * (1.25 + 0.75 * nodes)[:, None, None] * np.eye(10) - G.A)
    P, Q = (
        np.tensordot(weights, X @ X.conj().mT, 1).real
        for X in (inverses @ G.B, inverses.mT @ G.C.T)
    )
    values, V = np.linalg.eig(P @ Q)
    kept = np.argsort(-values.real)[:4]
    V, Wt = V[:, kept].real, np.linalg.inv(V)[kept].real
    expected = mor.StateSpace(Wt @ G.A @ V, Wt @ G.B, G.C @ V, G.D).response(W)
    assert_allclose(
        mor.reduce(G, 4, method="band-bt", band=(0.5, 2)).model.response(W), expected, atol=1e-6
    )


def test_modal_keeps_the_modes_that_are_asked_for():
    G = mor.StateSpace(np.diag([-1, -2, -30]), [1, 1, 1], [0.1, 0.01, 300])
    dominant, slowest = (
        mor.reduce(G, 1, method="modal", keep=keep) for keep in ("dominant", "slowest")
    )
    assert_allclose([dominant.model.poles[0], slowest.model.poles[0]], [-30, -1])
    assert_allclose([dominant.error, dominant.error_bound], 0.105, rtol=1e-5)


@pytest.mark.slow
def test_dominant_poles_finds_the_resonances_of_a_large_model():
    speeds = np.arange(1.0, 701)
    A = scipy.sparse.block_diag([[[-0.01, w], [-w, -0.01]] for w in speeds])
    B = np.repeat(np.where(np.isin(speeds, [7, 90, 333]), 1, 1e-4), 2)
    model = mor.reduce(mor.StateSpace(A, B, B), 6, method="dominant-poles", verify=False).model
    assert_allclose(np.sort(model.poles.imag)[3:], [7, 90, 333], rtol=1e-8)


def test_pade_of_a_closed_form():
    """1/(s+1) + 1/(s+3) = 4/3 - 10 s/9 + ..., whose first approximant is (8/5)/(s + 6/5)."""
    model = mor.reduce(mor.StateSpace(np.diag([-1, -3]), [1, 1], [1, 1]), 1, method="pade").model
    assert model(2j).item() == pytest.approx(1.6 / (2j + 1.2))


def test_an_unstable_pade_approximant_is_reported():
    result = mor.reduce(mor.TransferFunction([3, 1], [1, 2, 1]), 1, method="pade")
    assert_allclose(result.model.poles, [1])
    assert result.stable is False
    assert any("unstable" in notice for notice in result.notices)


FAMILIES = tuple(f"mor_plugins.{name}." for name in ("balancing", "hankel", "krylov", "modal"))
CLASSICAL = [n for n, m in REGISTRY.classes("methods").items() if m.__module__.startswith(FAMILIES)]
PROJECTING = {"bt", "lqg-bt", "hinf-bt", "pade", "rational-krylov", "prima", "irka"}
VARIANTS = [
    ("hinf-bt", {"gamma": 0.99}),
    ("pade", {"two_sided": False}),
    ("pade", {"process": "lanczos", "point": 0.5}),
    ("pade", {"process": "lanczos", "point": np.inf}),
    ("rational-krylov", {"points": (1 + 2j,)}),
    ("irka", {"start": "spread", "max_iterations": 3}),
]


@pytest.mark.parametrize("form", ["circuit", "scaled", "descriptor"])
@pytest.mark.parametrize(("name", "options"), [(name, {}) for name in CLASSICAL] + VARIANTS)
def test_the_bases_that_a_method_gives_project_the_system_onto_its_model(name, options, form):
    # Passive and of small gain, so that every method takes it.
    system = random_system("passive", 10, 2, 2).replace(D=np.eye(2))
    size = np.sqrt(0.5 / mor.hinf_norm(system))
    system = system.replace(B=size * system.B, C=size * system.C, D=size**2 * system.D)
    T = np.diag(np.linspace(1, 3, 10)) + 0.2 * np.eye(10, k=1)
    if form == "scaled":
        system = system.replace(A=T @ system.A @ np.linalg.inv(T), B=T @ system.B)
        system = system.replace(C=system.C @ np.linalg.inv(T))
    elif form == "descriptor" and name in PROJECTING:  # The pipeline absorbs E for the others.
        system = system.replace(A=T @ system.A, B=T @ system.B, E=T)

    reduction = REGISTRY.get("methods", name, **options).reduce(mor.Task(system, 4))

    assert PROJECTING <= set(CLASSICAL)
    assert (reduction.V is not None) == (name in PROJECTING)
    if reduction.V is None:
        assert reduction.W is None
        return
    model, V = reduction.model, reduction.V
    Wt = (V if reduction.W is None else reduction.W).T
    E, Er = (np.eye(s.states) if s.E is None else s.E for s in (system, model))
    assert V.shape == (10, 4)
    for ours, projected in [
        (Er, Wt @ E @ V),
        (model.A, Wt @ system.A @ V),
        (model.B, Wt @ system.B),
        (model.C, system.C @ V),
        (model.D, system.D),
    ]:
        assert_allclose(ours, projected, rtol=0, atol=1e-10 * np.abs(ours).max())
