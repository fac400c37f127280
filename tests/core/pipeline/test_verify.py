"""Measuring a model from elsewhere, and checking a saved proof."""

import json
import re

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from click.testing import CliRunner

import mor_core as mor
from mor_core.cli import main
from tests.support import ROOT

W = np.geomspace(0.1, 30, 60)
TWO_LAGS = mor.StateSpace(np.diag([-1.0, -10]), [1, 1], [1, 1])


def run(line):
    outcome = CliRunner().invoke(main, [*line.split(), "--json"])
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


def test_a_model_from_another_library():
    """Dropping 1 / (s + 10) leaves an error of 0.1 at DC."""
    result = mor.verify(TWO_LAGS, scipy.signal.lti([1], [1, 1]))
    assert (result.method, result.order, result.error_kind) == ("given", 1, "exact")
    assert (result.error, result.stable, result.passive) == (pytest.approx(0.1), True, True)
    assert result.lower_bound == pytest.approx(mor.hankel_singular_values(TWO_LAGS)[1], rel=1e-3)


def test_a_poor_model_still_shows_how_good_one_could_be():
    best = mor.reduce("example:ladder", 6, band="0:2GHz")
    poor = mor.verify("example:ladder", mor.reduce("example:ladder", 6, method="bt"), band="0:2GHz")
    assert 0.8 * best.lower_bound < poor.lower_bound <= best.error < poor.error


def test_faults_are_reported_and_not_raised():
    samples = mor.Samples(W, TWO_LAGS.response(W))
    result = mor.verify(samples, mor.StateSpace(1, 1, -1), passive=True)
    assert (result.stable, result.passive, result.error_kind) == (False, False, "samples")
    assert result.lower_bound < result.error


def test_a_term_in_s_counts_toward_the_order_of_the_bound():
    model = mor.TransferFunction([1, 1, 1], [1, 1])
    result = mor.verify(mor.Samples(W, model.response(W)), model)
    assert (result.order, result.lower_bound, result.error < 1e-12) == (2, None, True)


def test_the_bound_needs_the_same_unstable_part():
    G, lag = TWO_LAGS + mor.StateSpace(2, 1, 1), mor.StateSpace(-1, 1, 1)
    same = mor.verify(G, lag + mor.StateSpace(2, 4, 0.25))
    assert same.lower_bound == pytest.approx(mor.verify(TWO_LAGS, lag).lower_bound)
    assert "for models that keep" in repr(same)
    other = mor.verify(G, lag + mor.StateSpace(2, 1, 1.5))
    assert (other.lower_bound, other.error) == (None, pytest.approx(0.35))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (TWO_LAGS.with_dt(0.1), "same channels"),
        (mor.StateSpace(-1, [[1, 1]], 1), "same channels"),
        (mor.Samples(W, TWO_LAGS.response(W)), "with matrices"),
        (TWO_LAGS.replace(ports=mor.Ports("S", (75,))), "Convert one"),
        (TWO_LAGS.replace(ports=mor.Ports("Y", (50,))), "Convert one"),
    ],
)
def test_a_model_that_means_something_else_is_refused(model, cause):
    with pytest.raises(mor.InputError, match=cause):
        mor.verify(TWO_LAGS.replace(ports=mor.Ports("S", (50,))), model)


@pytest.mark.parametrize("flags", ["", "--band 0:2GHz", "--channel 1,2"])
@pytest.mark.parametrize("source", ["example:ladder", "line.s2p", "discrete.npz"])
def test_a_saved_proof_gives_the_same_bound(folder, source, flags):
    line = mor.load("example:ladder")
    mor.save(line, "line.s2p")
    discrete = scipy.signal.cont2discrete((*line.deflated()[:3], line.D), 1e-10, "bilinear")
    mor.save(discrete, "discrete.npz")
    made = run(f"reduce {source} --order 4 -o m.npz --certificate p.npz {flags}")
    checked = run(f"verify {source} m.npz --certificate p.npz --report r.html {flags}")
    for key in "error", "lower_bound":
        assert checked[key] == pytest.approx(made[key], rel=1e-6)
    assert (folder / "r.html").exists()


def test_a_method_without_certificates_gets_one_too(folder):
    made = run(
        "reduce example:ladder --order 4 --method bt --band 0:2GHz -o m.npz --certificate p.npz"
    )
    checked = run("verify example:ladder m.npz --certificate p.npz --band 0:2GHz")
    assert (made["lower_bound"], checked["lower_bound_proof"]) == (None, "certificate")


def test_the_bound_is_computed_from_the_input_and_not_from_the_file(folder):
    samples = mor.Samples(W, TWO_LAGS.response(W))
    result = mor.reduce(samples, 1)
    mor.save_certificate(result, "p.npz")
    np.savez("p.npz", **np.load("p.npz"), lower_bound=1.0)
    halved = mor.verify(mor.Samples(W, samples.values / 2), result.model * 0.5, "p.npz")
    assert halved.lower_bound == pytest.approx(result.lower_bound / 2)
    exact = mor.verify(mor.Samples(W, result.model.response(W)), result, "p.npz")
    assert (exact.lower_bound, "proves nothing" in " ".join(exact.notices)) == (None, True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"morkit_certificate": 2}, "Upgrade"),
        ({"multipliers": [-1.0]}, "one multiplier"),
        ({"poles": [np.nan]}, "finite"),
        ({"transposed": [1, 2]}, "cannot be read"),
    ],
)
def test_a_damaged_certificate_is_refused(folder, changes, cause):
    np.savez("p.npz", **dict(np.load(ROOT / "tests/fixtures/certificate-1.npz")) | changes)
    with pytest.raises(mor.InputError, match=cause):
        mor.verify(TWO_LAGS, mor.StateSpace(-1, 1, 1), "p.npz")


def test_stored_certificate_version_1():
    stored = ROOT / "tests/fixtures/certificate-1.npz"
    result = mor.verify(mor.Samples(W, TWO_LAGS.response(W)), mor.StateSpace(-1, 1, 1), stored)
    assert result.lower_bound == pytest.approx(mor.hankel_singular_values(TWO_LAGS)[1], rel=0.3)


def test_the_manuals_check_agrees_and_imports_only_numpy(folder):
    page = (ROOT / "docs/certificates.md").read_text()
    setup, check = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    run("reduce example:ladder --order 6 -o small.npz --certificate proof.npz")
    exec(setup, {})
    exec(check, names := {})
    result = mor.verify("full.npz", "small.npz", "proof.npz")
    assert re.findall(r"import (\w+)", check) == ["numpy"]
    (proof,) = result.certificates
    values = mor.load("full.npz").response(proof.frequencies)
    assert names["bound"] == pytest.approx(proof.level(values, np.ones(len(values)), 6), rel=1e-6)
    assert 0.9 * result.lower_bound < names["bound"] < result.error


def test_the_order_of_an_improper_model_is_the_one_that_the_bounds_are_for():
    G, lead = mor.TransferFunction([1], [1, 2, 2, 1]), mor.TransferFunction([-2, 1], [1])
    result = mor.verify(G, lead, band=(0, 0.05), tol=0.01)
    assert result.relative_error < 0.01
    assert (result.order, result.least_order) == (1, 1)


def test_a_missed_tolerance_does_not_read_as_a_met_one():
    text = repr(mor.verify(TWO_LAGS, mor.StateSpace(np.diag([-2.0, -3]), [1, 1], [1, 1]), tol=1e-3))
    assert "does not meet the tolerance" in text
    assert "no model with fewer than 2 states" in text


def test_an_exact_fit_has_a_least_order_too():
    assert mor.verify(mor.Samples(W, TWO_LAGS.response(W)), TWO_LAGS, tol=1e-4).least_order == 2


@pytest.mark.parametrize(
    "weights", [{"weight_out": [[1, 0]]}, {"weight_out": np.diag([1, 0]), "weight_in": [[1], [0]]}]
)
def test_a_singular_constant_weight_has_the_bound_of_what_it_selects(weights):
    G = mor.StateSpace(np.diag([-1.0, -10, -3]), [[1, 0], [1, 0], [0, 5]], [[1, 1, 0], [0, 0, 5]])
    weights = {name: mor.StateSpace.gain(np.array(W, float)) for name, W in weights.items()}
    result = mor.verify(G, mor.StateSpace([[-1.0]], [[1, 0]], [[1], [0]]), **weights)
    assert result.lower_bound == pytest.approx(mor.hankel_singular_values(TWO_LAGS)[1], rel=0.02)


def test_a_certificate_made_by_hand_is_checked_as_a_file_is():
    lag = scipy.signal.lti([1], [1, 1])
    given = mor.verify(TWO_LAGS, lag, mor.Certificate([-3.0], [0, 1, 3, 10], [1, 1, 1, 1]))
    assert given.lower_bound > 0
    for w in [0, 1, 3], [0, 1j, 3, 10]:
        with pytest.raises(mor.InputError, match="one multiplier for each frequency"):
            mor.verify(TWO_LAGS, lag, mor.Certificate([-3.0], w, [1, 1, 1, 1]))


def test_settings_of_a_reduction_are_refused():
    with pytest.raises(mor.InputError, match="order has no effect"):
        mor.verify(TWO_LAGS, TWO_LAGS, order=1)


def test_an_exact_model_of_a_large_one_does_not_chase_the_rounding_of_the_solves():
    n, k = 2000, np.array([1, 2, 4])
    L = scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(n, n)).tocsc()
    V = np.sqrt(2 / (n + 1)) * np.sin(np.outer(np.arange(1, n + 1), k) * np.pi / (n + 1))
    modes = mor.StateSpace(np.diag(-4 * np.sin(k * np.pi / 2 / (n + 1)) ** 2), [1, 2, 3], [1, 1, 1])

    def progress(text, _):
        assert int((re.findall(r"(\d+) frequencies", text) or [0])[0]) < 400

    G = mor.StateSpace(-L, V @ modes.B, modes.C @ V.T)
    assert mor.verify(G, modes, progress=progress).relative_error < 1e-9
