"""The sparse path, checked against direct sparse solves."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from tests.support import data, peak, solved_error, solved_response

W = np.r_[0, np.geomspace(0.3, 1e5, 150)]


@pytest.fixture(scope="module")
def heat():
    return mor.load("example:convection-diffusion", side=40)


@pytest.mark.parametrize(
    "method",
    [
        "hinf",
        "bt",
        "spa",
        "hankel",
        "lqg-bt",
        "irka",
        "pade",
        "rational-krylov",
        "dominant-poles",
        "vector-fit",
    ],
)
def test_the_estimate_is_within_a_percent_of_direct_solves(heat, method):
    result = mor.reduce(heat, 4, method=method)
    assert result.error_kind == "estimated"
    assert result.error == pytest.approx(solved_error(heat, result.model, W), rel=0.01)
    assert result.lower_bound <= result.error
    assert "A + A' < 0" in result.notices[0]


def test_a_dense_method_refuses_and_names_the_others(heat):
    with pytest.raises(mor.NotApplicableError, match=r"needs dense matrices.*bt"):
        mor.reduce(heat, 4, method="modal")
    with pytest.raises(mor.NotApplicableError, match="adi"):
        mor.reduce(heat, 4, method="bt", lyapunov="sign")


def test_a_job_past_the_memory_budget_is_refused_with_the_estimate():
    with pytest.raises(mor.ResourceError, match=r"needs about .* GB"):
        mor.reduce(mor.load("example:convection-diffusion", side=40), 4, memory=1e-4)


def test_a_small_memory_budget_still_gives_the_same_values(heat):
    with mor.using(memory=0.005):
        values = mor.hankel_singular_values(heat.replace(A=heat.A))
    assert_allclose(values[:6], mor.hankel_singular_values(heat)[:6], rtol=1e-5)


def test_a_discrete_large_model(heat):
    E = scipy.sparse.eye_array(heat.states) - 0.01 * heat.A
    G = mor.StateSpace(scipy.sparse.eye_array(heat.states), 0.01 * heat.B, heat.C, E=E, dt=0.01)
    for method in ("bt", "hinf"):
        result = mor.reduce(G, 3, method=method)
        assert result.error == pytest.approx(
            solved_error(G, result.model, np.linspace(0, 314, 150)), rel=0.01
        )


@pytest.mark.parametrize("extra", [[[2.0]], [[0.5, 30], [-30, 0.5]], [[0.0, 1], [0, 0]]])
def test_a_few_unstable_poles_are_found_and_kept(heat, extra):
    size = len(extra)
    G = heat + mor.StateSpace(extra, np.ones(size), np.ones(size))
    result = mor.reduce(G, 4 + size, method="bt")
    kept = mor.decompose(result.model).unstable.poles
    assert_allclose(np.sort_complex(kept), np.sort_complex(np.linalg.eigvals(extra)), atol=1e-4)
    assert result.error == pytest.approx(solved_error(G, result.model, W[1:]), rel=0.02)
    assert result.lower_bound is None
    assert "assumed stable" in result.notices[0]


@pytest.mark.parametrize(
    "polynomial", [[3.0], [2e-3, 3.0], [1e-6, 2e-3, 3.0]], ids=["index 1", "index 2", "index 3"]
)
@pytest.mark.parametrize("method", ["bt", "hinf"])
def test_the_polynomial_part_of_a_large_model(heat, polynomial, method):
    algebraic = mor.StateSpace([[-1]], [1], [polynomial[-1]], E=[[0]])
    G = heat + algebraic + mor.TransferFunction([*polynomial[:-1], 0], [1])
    result = mor.reduce(G, 4, method=method)
    assert_allclose(mor.decompose(result.model).polynomial.ravel(), polynomial[-2::-1], rtol=1e-6)
    assert result.error == pytest.approx(solved_error(G, result.model, W), rel=0.02)


def test_a_large_singular_pencil_is_refused(heat):
    with pytest.raises(mor.InputError, match="singular pencil"):
        mor.reduce(heat + mor.StateSpace([[0]], [1], [1], E=[[0]]), 4)


def test_a_second_order_model_is_sampled_at_its_own_size():
    sizes = set()

    class Watching(type(mor.installed_plugins().get("sparse_solvers", "direct"))):
        def factor(self, matrix, ordering):
            sizes.add(matrix.shape[0])
            return super().factor(matrix, ordering)

    chain = mor.load("example:chain", masses=800).select(0, 0)
    result = mor.reduce(chain, 6, sparse=Watching())
    assert sizes == {800}
    assert result.error == pytest.approx(
        solved_error(chain, result.model, np.geomspace(0.1, 1e8, 900)), rel=0.01
    )


@pytest.mark.slow
def test_lightly_damped_large_models_converge():
    speeds = np.linspace(1, 800, 800) ** 1.5
    A = scipy.sparse.block_diag([[[-0.01 * w, w], [-w, -0.01 * w]] for w in speeds])
    G = mor.StateSpace(A, np.repeat(speeds**-0.5, 2), np.repeat(speeds**-0.5, 2))
    result = mor.reduce(G, 8, method="bt")
    w = np.r_[0, np.outer(speeds[:12], np.linspace(0.98, 1.02, 41)).ravel()]
    assert result.error == pytest.approx(solved_error(G, result.model, w), rel=0.01)


def test_a_function_with_a_delay_is_sampled_adaptively():
    def delayed(s):
        return np.exp(-3 * s) / (s * s + 0.02 * s + 1)

    result = mor.reduce(delayed, tol=1e-3, band=(0, 4))
    w = np.linspace(0, 4, 20001)
    assert result.error == pytest.approx(
        np.abs(result.model.response(w).ravel() - delayed(1j * w)).max(), rel=0.01
    )
    assert (result.error_kind, result.stable) == ("estimated", True)
    assert 0 < result.lower_bound <= result.error
    with pytest.raises(mor.InputError, match="Give the band"):
        mor.reduce(lambda s: np.exp(-s), 4)


def test_a_function_that_settles_needs_no_band():
    result = mor.reduce(lambda s: 1 / (s + 1e3) + 5 / (s + 7e3), 2)
    assert_allclose(np.sort(result.model.poles.real), [-7e3, -1e3], rtol=1e-5)


def test_rail_has_its_published_hankel_values():
    G = mor.load(data("large/rail_20209.mat"))
    assert_allclose(mor.hankel_singular_values(G)[[0, 20]], [0.187965, 6.0675e-4], rtol=5e-5)
    result = mor.reduce(G, 20)
    assert result.error < 1.1 * 6.0675e-4
    assert solved_error(G, result.model, [0, 1e-3, result.error_frequency]) == pytest.approx(
        result.error
    )


@pytest.mark.parametrize(
    ("name", "band", "w"),
    [
        ("second-order/LF10", None, np.geomspace(0.1, 1e6, 2000)),
        pytest.param(
            "second-order/g600", None, np.geomspace(1e-4, 100, 400), marks=pytest.mark.slow
        ),
        pytest.param(
            "descriptor/MNA_1", (0, 1e10), np.geomspace(100, 1e10, 300), marks=pytest.mark.slow
        ),
        pytest.param(
            "descriptor/bips98_606", None, np.geomspace(1e-4, 1e4, 800), marks=pytest.mark.slow
        ),
        pytest.param(
            "descriptor/MNA_5", (0, 100), np.linspace(0, 100, 1501), marks=pytest.mark.slow
        ),
    ],
)
def test_the_descriptor_benchmarks_meet_a_percent(name, band, w):
    G = mor.load(data(f"{name}.mat"))
    result = mor.reduce(G, tol=1e-2, band=band)
    values = solved_response(G, w)
    assert result.relative_error <= 1e-2
    assert peak(values - result.model.response(w)) <= 1.01 * result.error
    assert result.error / result.relative_error <= 1.3 * peak(values)


def test_the_power_system_has_its_published_unstable_pole():
    parts = mor.decompose(mor.load(data("descriptor/bips98_606.mat")))
    assert parts.unstable.poles == pytest.approx([0.0029], abs=1e-4)


@pytest.mark.parametrize("name", ["MNA_1", "MNA_5"])
def test_prima_keeps_the_circuits_passive(name):
    model = mor.reduce(
        mor.load(data(f"descriptor/{name}.mat")), 36, method="prima", verify=False
    ).model
    values = model.response(np.geomspace(1e-3, 1e13, 3000))
    assert np.linalg.eigvalsh(values + values.conj().mT).min() >= -1e-9 * peak(values)
    assert mor.check_passivity(model).passive
