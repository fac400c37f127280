"""What every system offers, and what assigning to one does."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.testing import random_system

W = np.array([0.0, 0.5, 2.0])


def lag(pole=1.0):
    return mor.StateSpace([[-pole]], [[1.0]], [[1.0]])


def family(gain=1.0):
    return mor.AffineSystem([[[-1.0]], [[-1.0]]], [[1.0]], [[gain]], parameters={"p": (0, 1)})


def sampled(gain=1.0):
    return mor.Samples(W, gain / (1j * W + 1))


FORMS = [
    (lambda k: k * lag(), mor.Form.STATE_SPACE, 1, []),
    (lambda k: mor.TransferFunction([k], [1, 2, 1]), mor.Form.STATE_SPACE, 2, []),
    (lambda k: mor.SecondOrder([[1]], [[1]], [[k]], [1], [1]), mor.Form.SECOND_ORDER, 2, []),
    (sampled, mor.Form.SAMPLES, None, []),
    (lambda k: mor.FunctionSystem(lambda s: k / (s + 2)), mor.Form.FUNCTION, None, []),
    (family, mor.Form.STATE_SPACE, 1, ["p"]),
    (
        lambda k: mor.ParametricSamples(["p"], [[0], [1]], [sampled(), sampled(k)]),
        mor.Form.SAMPLES,
        None,
        ["p"],
    ),
    (
        lambda k: mor.ParametricFunction(lambda s, p: k / (s + p), {"p": (2, 3)}),
        mor.Form.FUNCTION,
        None,
        ["p"],
    ),
]


@pytest.mark.parametrize(("build", "form", "states", "parameters"), FORMS)
def test_every_system_says_what_it_is(build, form, states, parameters):
    system = build(1.0)
    assert (system.form, system.states, system.large) == (form, states, False)
    assert list(system.parameters) == parameters
    assert system.fingerprint() == build(1.0).fingerprint() != build(2.0).fingerprint()
    if states and not parameters:
        assert_allclose(system.state_space().response(W), system.response(W))
    else:
        with pytest.raises(mor.NotApplicableError, match="matrices"):
            system.state_space()


@pytest.mark.parametrize(("build", "form"), [row[:2] for row in FORMS])
def test_another_sample_time_is_a_copy_and_reaches_the_instances(build, form):
    system = build(1.0)
    if form is mor.Form.SECOND_ORDER:
        with pytest.raises(mor.NotApplicableError, match="continuous time"):
            system.with_dt(0.1)
        return
    discrete = system.with_dt(0.1)
    assert (type(discrete), discrete.dt, system.dt) == (type(system), 0.1, None)
    if system.parameters:
        assert discrete.instance(discrete.box[:, 0]).dt == 0.1


def test_the_norm_follows_an_assignment():
    G = lag()
    assert mor.hinf_norm(G) == pytest.approx(1)
    G.C = 10 * G.C
    assert mor.hinf_norm(G) == pytest.approx(10)
    G.A = [[-4]]
    assert (mor.hinf_norm(G), G.poles.item()) == pytest.approx((2.5, -4))
    G.E = [[2]]
    assert G.poles.item() == pytest.approx(-2)
    G.dt = 0.1
    assert not mor.is_stable(G)


def test_so_does_a_reduction():
    G = random_system(states=6)
    before = mor.reduce(G, 2, method="bt")
    G.B = 3 * G.B
    after = mor.reduce(G, 2, method="bt")
    assert (after.error, after.lower_bound) == pytest.approx(
        (3 * before.error, 3 * before.lower_bound)
    )


@pytest.mark.parametrize(
    ("system", "name", "value", "dc"),
    [
        (mor.SecondOrder([[1]], [[1]], [[1]], [1], [1]), "K", [[4]], 0.25),
        (sampled(), "values", [3, 2, 1], 3),
        (mor.FunctionSystem(lambda s: 1 / (s + 1)), "function", lambda s: 5 / (s + 1), 5),
        (mor.TransferFunction([1], [1, 1]), "den", [1, 2, 8], 0.125),
    ],
)
def test_each_form_follows_an_assignment(system, name, value, dc):
    channel = system.select(0, 0)
    assert system.response(0.0).item() == pytest.approx(1)
    setattr(system, name, value)
    assert system.response(0.0).item() == pytest.approx(dc)
    assert system.select(0, 0).response(0.0).item() == pytest.approx(dc)
    assert channel.response(0.0).item() == pytest.approx(1)


def test_a_family_follows_an_assignment():
    G = family()
    G.matrices = G.matrices | {"C": [np.array([[6.0]])]}
    G.parameters = {"p": (0, 2)}
    assert mor.dc_gain(G.at(p=2)).item() == pytest.approx(2)


def test_sampled_families_follow_their_responses():
    responses = [sampled(), sampled()]
    G = mor.ParametricSamples(["p"], [[0], [1]], responses)
    assert G.select(0, 0).at(p=0).response(0.0).item() == 1
    responses[0].values = 10 * responses[0].values
    assert G.select(0, 0).at(p=0).response(0.0).item() == 10


def test_a_subclass_follows_its_own_attributes_but_not_its_bookkeeping():
    class Lag(mor.FunctionSystem):
        dt = None

        def __init__(self):
            self.gain, self.calls = 1.0, 0
            super().__init__(self.value, dt=0.1)

        def value(self, z):
            self.calls += 1
            return self.gain / z

    G = Lag()
    assert (G.dt, G.response(0.0).item(), G.response(0.0).item(), G.calls) == (0.1, 1, 1, 2)
    G.gain = 10.0
    assert G.response(0.0).item() == 10


def test_an_attribute_called_band_does_not_narrow_the_error_of_a_model():
    G = lag()
    G.band = (100, 200)
    assert mor.reduce(G, 0, method="bt").error == pytest.approx(1)


def test_coefficients_go_when_a_matrix_is_assigned_to():
    G = mor.TransferFunction([1], [1, 1])
    G.C = 2 * G.C
    assert (G.num, G.den, mor.dc_gain(G).item()) == (None, None, 2)


@pytest.mark.parametrize(
    ("system", "name", "value", "cause"),
    [
        (lag(), "C", [[1, 2]], "C has shape"),
        (lag(), "A", [[np.nan]], "finite"),
        (lag(), "dt", -1, "sample time"),
        (lag(), "ports", "S", "Ports"),
        (lag(), "ports", mor.Ports("S", (50, 50)), "2 reference impedances"),
        (sampled(), "dt", 10, "Nyquist"),
        (family(), "parameters", {"p": (1, 0)}, "low, high"),
    ],
)
def test_a_bad_assignment_is_refused_and_changes_nothing(system, name, value, cause):
    before = system.fingerprint(), system.ports
    with pytest.raises(mor.InputError, match=cause):
        setattr(system, name, value)
    assert (system.fingerprint(), system.ports) == before


@pytest.mark.parametrize("part", [lambda G: G.select(0, 0), lambda G: mor.decompose(G).stable])
def test_assigning_to_a_remembered_part_does_not_change_its_source(part):
    G = lag()
    mor.reduce(G, 0, method="bt")
    H = part(G)
    H.C = 10 * H.C
    assert mor.hinf_norm(part(G)) == pytest.approx(1)
    assert mor.reduce(G, 0, method="bt").error == pytest.approx(1)


def test_assigning_to_a_weight_changes_the_next_measurement():
    G, weight = lag(), lag(2.0)
    assert mor.reduce(G, 0, method="bt", weight_out=weight).error == pytest.approx(0.5)
    weight.C = 10 * weight.C
    assert mor.reduce(G, 0, method="bt", weight_out=weight).error == pytest.approx(5)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda G: pickle.loads(pickle.dumps(G))]
)
def test_a_copy_has_facts_of_its_own(duplicate):
    G = lag()
    assert mor.hinf_norm(G) == pytest.approx(1)
    H = duplicate(G)
    H.B = 2 * H.B
    assert (mor.hinf_norm(G), mor.hinf_norm(H)) == pytest.approx((1, 2))


def test_a_subclass_may_set_its_own_attributes_and_be_reduced():
    class Lag(mor.System):
        def __init__(self):
            self.dt, self.pole = None, 1.0
            super().__init__(1, 1, None, None)
            self.states, self.large, self.calls = None, False, 0

        def evaluate(self, points):
            self.calls += 1
            return (1 / (points + self.pole)).reshape(-1, 1, 1)

        def _select(self, outputs, inputs, ports):
            return self

    system = Lag()
    result = mor.reduce(system, 1, band=(0, 100))
    assert result.model.poles.item() == pytest.approx(-1)
    assert system.calls > 0


def test_asking_whether_a_model_is_large_changes_no_other(monkeypatch):
    """Whether deflation is accurate depends on B and C, and models share their pencil."""
    E = scipy.sparse.diags_array([1.0, 0.0])
    G = mor.StateSpace(-scipy.sparse.eye_array(2), np.eye(2), np.eye(2), E=E)
    channel = G.select(0, 0)
    monkeypatch.setattr(mor.StateSpace, "_deflates", lambda system: system.shape == (1, 1))
    assert (G.large, channel.large, G.pencil.large) == (True, False, False)
    assert mor.decompose(G).stable.large
    with pytest.raises(mor.NotApplicableError, match="too badly scaled"):
        G.standard()
