import sys

import numpy as np
import pytest
import scipy.signal
import skrf
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.systems.convert import to_control, to_pymor, to_scipy, to_skrf
from tests.plugins.formats.models import A, B, C, D, G, W, two_port

DESCRIPTOR = mor.StateSpace(2 * A, 2 * B, C, D, 2 * np.eye(3))
S = 1j * W


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize(
    ("library", "convert", "evaluate"),
    [
        ("control", to_control, lambda model, s: model(s)),
        ("pymor", to_pymor, lambda model, s: model.transfer_function.eval_tf(s)),
        ("scipy", to_scipy, lambda m, s: m.C @ np.linalg.solve(s * np.eye(3) - m.A, m.B) + m.D),
    ],
)
def test_there_and_back(library, convert, evaluate, dt):
    pytest.importorskip(library)
    foreign = convert(DESCRIPTOR.replace(dt=dt))
    assert_allclose([evaluate(foreign, s) for s in S], G, atol=1e-13)
    back = mor.as_system(foreign)
    assert back.dt == dt
    assert_allclose(back(S), G, atol=1e-13)


@pytest.mark.parametrize("kind", "SYZHG")
def test_to_scikit_rf(kind):
    network = to_skrf(two_port(kind, (50, 75)), W)
    assert_allclose(getattr(network, kind.lower()), G, rtol=1e-8)
    back = mor.as_system(network)
    assert back.ports == mor.Ports("S", (50, 75))
    assert_allclose(back.frequencies, W)
    assert_allclose(to_skrf(back).s, network.s)


def test_a_varying_reference_is_renormalised():
    network = skrf.Network(f=[1, 2], f_unit="Hz", s=[0, 0], z0=np.array([[100], [25]]))
    assert_allclose(mor.as_system(network).values.ravel(), [1 / 3, -1 / 3])


def test_other_forms_of_a_first_order_lag():
    control = pytest.importorskip("control")
    iosys = pytest.importorskip("pymor.models.iosys")
    from pymor.models.transfer_function import TransferFunction

    one, lag = np.ones((1, 1)), 2 / (S + 3)
    for source in (
        control.tf([2], [1, 3]),
        control.tf([2], [1, 3], True),
        control.frd(lag, W),
        scipy.signal.lti([2], [1, 3]),
        scipy.signal.lti([], [-3], 2),
        iosys.SecondOrderModel.from_matrices(one, 4 * one, 3 * one, one, 2 * one, 2 * one),
        TransferFunction(1, 1, lambda s: 2 * one / (s + 3)),
        ([2], [1, 3]),
        (-3 * one, one, 2 * one),
        (-3, 1, 2),
        ([-3], [1], [2]),
        ([], [-3], 2),
        ([-1], [-1, -3], 2),
        lambda s: 2 / (s + 3),
    ):
        assert_allclose(mor.as_system(source)(S).ravel(), lag, err_msg=repr(source))


def test_refusals(monkeypatch):
    for source in (A, B, C, D, np.eye(3)), skrf.Network():
        with pytest.raises(mor.InputError):
            mor.as_system(source)
    with pytest.raises(mor.InputError, match="A dict is not a system"):
        mor.as_system({})
    with pytest.raises(mor.InputError, match="Give the frequencies"):
        to_skrf(two_port())
    with pytest.raises(mor.InputError, match="no parameter type"):
        to_skrf(DESCRIPTOR, W)
    with pytest.raises(mor.InputError):
        to_scipy(mor.Samples(W, G))
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(mor.InputError, match="pip install control"):
        to_control(DESCRIPTOR)


@pytest.mark.parametrize(
    ("source", "dt"),
    [
        (([-1.0], [-2.0], 3.0), None),
        (([-1.0, 5], [-2.0, 5], 3.0, 0.1), 0.1),
        (([-2.0], [1.0], -3.0, 3.0), None),
        (([[-2.0]], [[1.0]], [[-3.0]], [[3.0]], 0.1), 0.1),
    ],
)
def test_tuples_mean_what_they_do_in_scipy(source, dt):
    system = mor.as_system(source)
    assert (system(0).item(), system(1).item(), system.dt) == pytest.approx((1.5, 2, dt))


@pytest.mark.parametrize("feedthrough", [None, np.array([[0.5]])])
def test_a_discrete_second_order_model_keeps_its_sample_time(feedthrough):
    from pymor.models.iosys import SecondOrderModel

    matrices = (np.array([[value]]) for value in (1.0, -0.5, 0.06, 1.0, 1.0, 2.0))
    model = SecondOrderModel.from_matrices(*matrices, feedthrough, sampling_time=0.1)
    expected = model.transfer_function.eval_tf(np.exp(0.3j))
    assert_allclose(mor.as_system(model).response(3.0), expected)


def test_pseudo_waves_at_complex_references_get_no_verdict_on_passivity():
    """A passive load whose pseudo-wave reflection is above 1."""
    Z, z0 = 1 + 30j, 40 - 25j
    S = np.full(2, (Z - z0) / (Z + z0))
    samples = mor.as_system(skrf.Network(f=[1, 2], f_unit="Hz", s=S, z0=z0, s_def="pseudo"))
    assert_allclose(to_skrf(samples).z.ravel(), Z)
    with pytest.raises(mor.NotApplicableError, match="Renormalise"):
        mor.check_passivity(samples)
    with pytest.raises(mor.NotApplicableError, match="Renormalise"):
        mor.reduce(samples, 0, passive=True)
    assert mor.reduce(samples, 0).passive is None


def test_a_thru_is_renormalised_though_it_has_no_impedance_matrix():
    thru = np.array([[[0, 1], [1, 0]]] * 2)
    network = skrf.Network(f=[1, 2], f_unit="Hz", s=thru, z0=np.array([[100, 100], [25, 25]]))
    assert_allclose(mor.as_system(network).values, thru, atol=1e-15)
