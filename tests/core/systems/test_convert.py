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
        lambda s: 2 / (s + 3),
    ):
        assert_allclose(mor.as_system(source)(S).ravel(), lag, err_msg=repr(source))


def test_refusals(monkeypatch):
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
