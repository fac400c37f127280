"""Small systems of the kinds that break other tools, each run through every method."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.testing import direct_response, random_system
from tests.support import METHODS, PLAIN_METHODS, peak

every_method = pytest.mark.parametrize("method", PLAIN_METHODS)
W = np.r_[0, np.geomspace(0.01, 3, 25)]


def attempt(system, order, method, **options):
    """The result, or None for the two methods that need a passive system and say so."""
    try:
        return mor.reduce(system, order, method=method, **options)
    except mor.NotApplicableError:
        assert method in ("positive-real-bt", "bounded-real-bt", "prima")
        return None


@every_method
@pytest.mark.parametrize(("poles", "dt"), [([-1, -2], None), ([0.5, 0.2], 1)])
def test_not_minimal(method, poles, dt):
    result = mor.reduce(mor.StateSpace(np.diag(poles), [1, 0], [1, 1], dt=dt), 2, method=method)
    assert (result.order, result.model.dt) == (1, dt)
    assert result.model(2j).item() == pytest.approx(1 / (2j - poles[0]))
    assert any("minimal" in notice for notice in result.notices)


@every_method
def test_no_dynamics_seen(method, folder):
    result = mor.reduce(mor.StateSpace(np.diag([-1, -2]), [1, 0], [0, 1], 3), 1, method=method)
    assert (result.error, result.model(2j).item()) == (0, 3)
    for name in ("gain.mat", "gain.npz"):
        mor.save(result.model, name)
        # prima sees only what the inputs reach, so it keeps a state that no output shows.
        assert (mor.load(name).states, mor.load(name).D.item()) == (method == "prima", 3)


@every_method
def test_cancellation_at_zero(method):
    G = mor.TransferFunction(
        [5.3998, 10.7161216, 27.6062153, 8.4159075, 0],
        [5.684, 22.079728, 55.8912172, 74.7874022, 44.4380303, 8.4159075, 0],
    )
    assert (mor.is_stable(G), mor.dc_gain(G).item()) == (True, pytest.approx(1))
    result = mor.reduce(G, 5, method=method)
    assert (result.stable, mor.dc_gain(result.model).item()) == (True, pytest.approx(1))


def test_a_hidden_integrator_is_dropped_with_a_notice():
    G = mor.StateSpace(np.diag([0, -1, -2]), [1, 1, 1], [0, 1, 1])
    result = mor.reduce(G, 1)
    assert result.stable
    assert any("do not show" in notice for notice in result.notices)


@every_method
@pytest.mark.parametrize("order", [1, 2])
def test_bad_scaling_and_repeated_hankel_values(method, order):
    G = mor.StateSpace(
        [[0, 1, 0], [0, 0, 1], [-1.2e11, -6e7, -12000]], [0, 0, 1], [2.4e11, 0, 24000], -1
    )
    assert_allclose(mor.hankel_singular_values(G), 1)
    try:
        result = mor.reduce(G, order, method=method)
    except mor.NotApplicableError:
        assert method in ("positive-real-bt", "bounded-real-bt", "pade", "prima")
        return
    assert result.error >= 1 - 1e-9
    assert result.stable or mor.Feature.STABLE not in METHODS[method].capabilities.promises
    if method in ("hinf", "hankel"):
        assert result.error == pytest.approx(1, rel=1e-3)


@every_method
def test_tiny_coefficients(method):
    G = mor.TransferFunction([2e-16, 1e-16], [1, -0.5], 5e-5)
    assert mor.hinf_norm(G) == pytest.approx(6e-16, rel=1e-9, abs=0)
    model = mor.reduce(G, 1, method=method).model
    assert_allclose(model(2.0), 5e-16 / 1.5)
    if result := attempt(1e-16 * random_system("passive"), 2, method):
        assert result.relative_error < 30


@every_method
def test_stiff_with_several_channels(method):
    G = mor.TransferFunction([[[0], [1]], [[1], [0]]], [[[1], [1e-10, 1, 1]], [[1, 4], [1]]])
    assert_allclose(mor.dc_gain(G), [[0, 1], [0.25, 0]], atol=1e-14)
    if result := attempt(G, 2, method):
        seen = peak(direct_response(G, W) - result.model.response(W))
        assert seen <= result.error * (1 + 1e-9) + 1e-9
    if method in ("hinf", "bt", "spa", "hankel", "modal"):
        assert_allclose(mor.dc_gain(result.model), [[0, 1], [0.25, 0]], atol=1e-8)


@every_method
def test_poles_on_the_axis(method):
    G = mor.TransferFunction([1], [1, 0, 0]) + mor.StateSpace(np.diag([-1, -2]), [1, 1], [1, 0.001])
    if mor.Step.STABLE not in METHODS[method].capabilities.steps:
        assert mor.reduce(G, 3, method=method).order == 3
        return
    if result := attempt(G, 3, method):
        parts = mor.decompose(result.model)
        assert (parts.unstable.states, parts.stable.states, result.stable) == (2, 1, False)
        assert peak(direct_response(G, W[1:]) - result.model.response(W[1:])) <= result.error + 1e-9
    with pytest.raises(mor.InputError, match="2 unstable or marginal states must be kept"):
        mor.reduce(G, 1, method=method)


def test_discrete_gramian_and_h2_norm():
    G = mor.StateSpace([[-0.31, 0.21], [-0.68, -0.57]], [1.23, 1.42], [1.32, -0.55], dt=1)
    Lq = mor.gramian_factors(G)[1]
    assert_allclose(Lq @ Lq.T, [[2.06193690, -0.57482614], [-0.57482614, 0.78661650]], atol=1e-8)
    G = mor.TransferFunction([1, -1.45, 0.475], [1, -1, 0.25], 1)
    assert mor.h2_norm(G) == pytest.approx(1.1269427669584644, rel=1e-13)


@every_method
def test_not_square_with_d(method):
    G = mor.StateSpace(np.diag([-1, -2, -3]), [[1, 2], [3, 4], [5, 6]], [1, 2, 3], [1, -1])
    assert_allclose(mor.hankel_singular_values(G), [7.2572662597, 0.25672650993, 0.0081745955062])
    capabilities = METHODS[method].capabilities
    matches = mor.Feature.MATCH_DC in capabilities.accepts | capabilities.promises
    if result := attempt(G, 2, method, match_dc=matches):
        assert result.error >= 0.00817459
        assert not matches or np.allclose(mor.dc_gain(result.model), [[10, 11]])


def test_a_defective_block_stays_whole():
    block = mor.StateSpace([[-1, 1], [0, -1]], [0, 1], [1, 0])
    G = block + mor.StateSpace([[-5]], [1], [0.1])
    assert mor.reduce(block, 1, method="modal").order == 0
    result = mor.reduce(G, 2, method="modal")
    assert_allclose(result.model.response(W), block.response(W))
    assert result.error <= result.error_bound


@pytest.mark.parametrize(
    ("method", "options"), [("modal", {}), ("modal", {"keep": "slowest"}), ("dominant-poles", {})]
)
def test_a_conjugate_pair_at_the_cut(method, options):
    G = mor.StateSpace(
        scipy.linalg.block_diag(-1, [[-2, 1], [-1, -2]], -3), [1, 2, 0, 1], [1, 1, 0, 1]
    )
    result = mor.reduce(G, 2, method=method, **options)
    assert_allclose(result.model.poles, [-1])
    assert any("not split" in notice for notice in result.notices)


@every_method
def test_integer_arrays(method):
    G = mor.StateSpace(np.int16([[-4, -1], [-1, -4]]), np.uint8([1, 3]), np.uint8([3, 1]))
    assert mor.reduce(G, 2, method=method).model(1.0).item() == pytest.approx(20 / 24)


@every_method
def test_passive_with_no_feedthrough_at_an_extreme_time_scale(method):
    G = mor.StateSpace(np.diag([-3e12, -2e12]), [0, 1], [-1, 2])
    assert mor.check_passivity(G).passive
    assert mor.reduce(G, 1, method=method).passive


@pytest.mark.parametrize("right", [np.array([[1], [2], [3]], complex), np.array([[1], [2j], [3]])])
def test_mixed_dtypes(right):
    A = np.array([[-1.0, 2, 0], [-2, -1, 1], [0, 0, -3]])
    Z = mor.Lyapunov(mor.Pencil(A), right).solve()
    X = Z @ Z.conj().T
    assert_allclose(A @ X + X @ A.T + right @ right.conj().T, 0, atol=1e-13)


def test_light_damping_in_low_rank_adi():
    G = mor.load("example:fom")
    equation = mor.Lyapunov(G.pencil, G.B)
    with mor.using(lyapunov="adi"):
        Z = equation.solve()
    assert equation.residual(Z) <= 1e-10
    assert Z.shape[1] <= 100


@pytest.mark.parametrize("method", ["hinf", "qco", "vector-fit", "loewner", "aaa"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 3)])
def test_untidy_samples_are_fitted(method, shape):
    w = np.random.default_rng(0).permutation(np.r_[0, np.geomspace(0.01, 100, 60), 1.0, 1.0])
    G = random_system("stable", 4, *shape)
    result = mor.reduce(mor.Samples(w, direct_response(G, w)), 4, method=method)
    assert (result.error_kind, result.stable) == ("samples", True)
    assert result.relative_error < 1e-7


def test_real_typed_samples_are_fitted():
    w = np.linspace(0, 1, 30)
    assert mor.reduce(mor.Samples(w, np.full(30, 2)), 2).error < 1e-9
    assert mor.reduce(mor.Samples(w, 1 / (1 + w * w)), 4).relative_error < 0.2


def test_too_few_samples():
    w = np.linspace(1, 2, 21)
    with pytest.raises(mor.InputError, match="at most order 20"):
        mor.reduce(mor.Samples(w, 1 / (1j * w + 1)), 60)
