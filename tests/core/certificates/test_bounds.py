"""Lower bounds for any number of ports, and the least order."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import mor_core as mor
from mor_core.kit import Certificate

W = np.geomspace(0.05, 20, 80)


def random_model(rng, order, outputs, inputs, stable=True):
    A = rng.normal(size=(order, order))
    if stable and order:
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.05, 1)) * np.eye(order)
    B, C = rng.normal(size=(order, inputs)), rng.normal(size=(outputs, order))
    return mor.StateSpace(A, B, C, rng.normal(size=(outputs, inputs)))


def noisy_case(seed):
    """Noisy samples of a known model, a request, and that model's own error, by NumPy alone."""
    rng = np.random.default_rng(seed)
    order, (p, m), dt = int(rng.integers(1, 6)), rng.integers(1, 4, 2), [None, 0.15][seed % 2]
    model = random_model(rng, order, p, m, stable=seed % 5 != 0)
    s = 1j * (np.tan(W * dt / 2) if dt else W)
    exact = model.C @ np.linalg.solve(s[:, None, None] * np.eye(order) - model.A, model.B) + model.D
    gain = 10.0 ** rng.integers(-30, 30)
    noise = 10 ** rng.uniform(-12, -1) * (rng.normal(size=(*exact.shape, 2)) @ [1, 1j])
    # Noise of one size at all frequencies makes the known model nearly the best.
    noise /= np.linalg.norm(noise, 2, axis=(1, 2), keepdims=True) / np.abs(noise).max()
    values = gain * (exact + noise)
    errors, request = values - gain * exact, {}
    if seed % 3 == 1:
        out, into = (rng.normal(size=(80, k, k, 2)) @ [1, 1j] for k in (p, m))
        out, into = (np.eye(M.shape[1]) + 0.3 * M for M in (out, into))
        request = {"weight_out": mor.Samples(W, out, dt), "weight_in": mor.Samples(W, into, dt)}
        errors = out @ errors @ into
    if seed % 3 == 2:
        request, errors = {"band": (0.1, 10)}, errors[(W >= 0.1) & (W <= 10)]
    return mor.Samples(W, values, dt), order, request, np.linalg.norm(errors, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("seed", range(30))
def test_no_bound_exceeds_the_error_of_a_known_model(seed):
    samples, order, request, known = noisy_case(seed)
    result = mor.reduce(samples, order, effort=3, **request)
    assert (result.lower_bound or 0) <= known
    assert not any(notice.code is mor.Code.BOUND_ABOVE_ERROR for notice in result.notices)
    if known > 1e-8 * np.abs(samples.values).max() and seed % 5:
        assert result.lower_bound > 0.3 * known
    tol = 1.001 * known / (result.error / result.relative_error)
    assert mor.verify(samples, result, result, tol=tol, **request).least_order <= order


@pytest.mark.parametrize("seed", range(60))
def test_nor_does_that_of_any_certificate_however_odd(seed):
    samples, order, request, known = noisy_case(seed)
    rng = np.random.default_rng(seed)
    pairs = 10 ** rng.uniform(-2, 2, k := rng.integers(0, 25)) * (1j - 10 ** rng.uniform(-5, 1, k))
    multipliers = 10 ** (-rng.choice([1, 8, 30]) * rng.random(80))
    odd = Certificate(np.r_[pairs, pairs.conj(), -1], W, multipliers, bool(rng.integers(2)))
    states = np.diag(np.linspace(-0.9, -0.1, order))
    model = mor.StateSpace(
        states, np.ones((order, samples.inputs)), np.zeros((samples.outputs, order)), dt=samples.dt
    )
    assert (mor.verify(samples, model, odd, **request).lower_bound or 0) <= known


@pytest.mark.parametrize("dt", [None, 0.1])
def test_an_all_pass_matrix_has_no_smaller_model_better_than_zero(dt):
    """Its Hankel singular values are all 1. From samples alone, the certificate finds that."""
    w = np.geomspace(0.01, 31, 200)
    s = 1j * (np.tan(w * dt / 2) if dt else w)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    G = np.array([turn @ np.diag([(x - 1) / (x + 1), (x - 2) / (x + 2)]) for x in s])
    result = mor.reduce(mor.Samples(w, G, dt), 0)
    assert 0.9 < result.lower_bound <= result.error < 1.001


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 2)])
def test_the_bound_is_sharp_under_matrix_weights(shape):
    rng = np.random.default_rng(4)
    G = random_model(rng, 12, *shape)
    out, into = (random_model(rng, 1, k, k).replace(D=4 * np.eye(k)) for k in shape)
    result = mor.reduce(G, 3, weight_out=out, weight_in=into)
    assert 0.8 * result.error < result.lower_bound <= result.error


def drifting(states=1600):
    """Stable, but nothing proves that. In three blocks, of which the ports see the first."""
    small = random_model(np.random.default_rng(1), 10, 2, 2)
    A = scipy.sparse.block_diag([small.A, -scipy.sparse.eye_array(states - 10)])
    return small, mor.StateSpace(
        A,
        np.pad(small.B, ((0, states - 10), (0, 0))),
        np.pad(small.C, ((0, 0), (0, states - 10))),
        small.D,
    )


@pytest.mark.parametrize("band", [None, (0.1, 3)])
def test_a_large_model_gets_a_bound_from_a_few_true_solves(band):
    small, large = drifting()
    result = mor.reduce(large, 3, band=band)
    assert len(result.certificates[0].frequencies) <= 2 * 3 + 4
    assert 0.85 * result.error < result.lower_bound <= mor.reduce(small, 3, band=band).error


def resonators(count, w):
    """Two ports and 2 count states, none of which is small."""
    rng = np.random.default_rng(count)
    A = scipy.linalg.block_diag(
        *(k * np.array([[-0.03, 1], [-1, -0.03]]) for k in range(1, count + 1))
    )
    B = rng.normal(size=(2 * count, 2))
    return mor.Samples(w, mor.StateSpace(A, B, B.T).response(w))


@pytest.mark.parametrize("method", ["hinf", "loewner"])
def test_the_search_starts_at_the_proved_least_order(method):
    tried = []
    result = mor.reduce(
        resonators(6, np.linspace(0.1, 8, 300)),
        tol=1e-3,
        method=method,
        progress=lambda text, _: tried.append(text),
    )
    assert (result.order, result.least_order, result.to_dict()["least_order"]) == (12, 12, 12)
    assert [text for text in tried if text.startswith("Trying")] == ["Trying order 12"]
    assert "12 states; no model with fewer meets this tolerance" in repr(result)


def test_the_least_order_counts_and_names_what_is_kept():
    G = mor.StateSpace(np.diag([2.0, -1, -30, -900]), np.ones(4), [1, 1, 30, 1e-6])
    result = mor.reduce(G, tol=1e-3, method="bt")
    assert (result.order, result.least_order) == (3, 3)
    assert "fewer that keeps the same unstable or polynomial part meets" in repr(result)
    assert mor.reduce(G, tol=1e-3, method="lqg-bt").least_order is None
    assert mor.reduce(G, 3).least_order is None


def test_later_fits_start_from_earlier_ones():
    neighbours = []

    class Watching(type(mor.installed_plugins().get("methods", "bt"))):
        def reduce(self, task):
            neighbours.append(task.neighbour and task.neighbour.states)
            return super().reduce(task)

    mor.reduce("example:fom", tol=1.3e-2, method=Watching)
    assert (neighbours[0], all(neighbours[1:]), len(neighbours) > 1) == (None, True, True)


@pytest.mark.parametrize(
    ("w", "values", "passive", "reason"),
    [
        ([1, 2, 3], [0.5, 1.2, 0.5], True, "At 2 rad/s.*not bounded-real.*at least 0.167"),
        ([0, 1, 2], [1 + 0.1j, 0.5, 0.2], False, "At 0 rad/s.*not real.*at least 0.0995"),
        ([1, 2, 2], [1, 0.5, 0.7], False, "At 2 rad/s.*twice.*at least 0.1"),
    ],
)
def test_a_tolerance_out_of_reach_is_refused_before_any_fit(w, values, passive, reason):
    samples, steps = mor.Samples(w, values, ports=mor.Ports("S", (50,))), []
    with pytest.raises(mor.UnmetError, match=reason):
        mor.reduce(samples, tol=0.05, passive=passive, progress=lambda *step: steps.append(step))
    assert not steps


def test_a_search_in_steps_ends_within_what_the_samples_support():
    values = np.random.default_rng(0).normal(size=(4, 2, 2, 2)) @ [1, 1j]
    with pytest.raises(mor.UnmetError, match="was not met"):
        mor.reduce(mor.Samples([1.0, 2, 3, 4], values), tol=1e-9, method="aaa")
