"""Every built-in method goes through the kit that plugin authors get, and the kit can fail."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mor_core as mor
from mor_core import testing
from mor_core.conic import ConicSolution, Status
from mor_core.positivity import Exchange
from mor_core.verification.exact import ExactGauge
from tests.support import METHODS, PLAIN_METHODS, REGISTRY, reaches_the_hankel_bound

PLAIN = testing.random_system("passive", 6) * 0.01
TERMINATED = mor.StateSpace(
    PLAIN.A - PLAIN.B @ PLAIN.B.T / 2, PLAIN.B, PLAIN.B.T, -np.eye(PLAIN.inputs)
)
CONIC = [name for name in PLAIN_METHODS if METHODS[name].capabilities.conic]


MULTIPLE, SINGULAR = "must be a multiple of", "projected pencil is singular"
ROUTH = [MULTIPLE, "accurate Routh table", "lost in rounding"]
REFUSALS = {
    "positive-real-bt": ["as many inputs as outputs", "is not positive real"],
    "bounded-real-bt": ["needs it below"],
    **{name: [MULTIPLE] for name in ("qco", "shmr", "shmr-iterative", "prd", "aaa")},
    **{name: [SINGULAR] for name in ("pade", "rational-krylov", "irka")},
    "prima": [SINGULAR, "a circuit with terminated ports", "one for each input"],
    **{name: ROUTH for name in PLAIN_METHODS if name.startswith("routh")},
}


@pytest.mark.parametrize("name", PLAIN_METHODS)
@given(system=testing.systems(), order=st.integers(0, 5))
def test_methods_keep_what_they_declare(name, system, order):
    result = testing.check_reducer(METHODS[name](), system, order, refusals=REFUSALS.get(name, ()))
    if result and result.stable:
        values = np.r_[mor.hankel_singular_values(system), np.zeros(6)]
        assert result.error >= values[order] - 1e-7 * values[0]


@pytest.mark.parametrize("name", METHODS)
def test_each_declared_feature_gives_a_result(name):
    system = TERMINATED if name == "prima" else PLAIN
    assert testing.check_reducer(METHODS[name](), system, 2, refusals=()) is not None


@pytest.mark.parametrize("name", [name for name in METHODS if name.startswith("param")])
@settings(max_examples=max(settings().max_examples // 10, 2))
@given(
    system=testing.systems("stable", "discrete", "passive", max_states=5, max_channels=1),
    order=st.integers(1, 2),
)
def test_parametric_instances_are_stable_and_continuous(name, system, order):
    assert testing.check_reducer(METHODS[name](), system, order) is not None


@given(
    st.sampled_from(CONIC),
    st.sampled_from(REGISTRY.names("positivity")),
    st.sampled_from(REGISTRY.names("solvers")),
    testing.systems("stable", "discrete", min_states=4, max_channels=1),
    st.integers(1, 2),
)
def test_any_method_with_any_constraint_and_any_solver(method, positivity, solver, system, order):
    result = mor.reduce(system, order, method=method, positivity=positivity, solver=solver)
    assert (result.stable, result.solver, result.positivity) == (True, solver, positivity)
    assert reaches_the_hankel_bound(result, system)


class FalseBound(METHODS["bt"]):
    def reduce(self, task):
        honest = super().reduce(task)
        return mor.Reduction(honest.model, mor.ErrorBound(honest.error_bound / 100))


class Unstable(METHODS["bt"]):
    def reduce(self, task):
        model = super().reduce(task).model
        return mor.Reduction(model.replace(A=-model.A))


class MissesDc(METHODS["bt"]):
    capabilities = mor.Capabilities(accepts=mor.Feature.MATCH_DC)


class RefusesDc(MissesDc):
    def check(self, task):
        if task.interpolation:
            raise mor.NotApplicableError("Not today.")


class FalseBasis(METHODS["bt"]):
    def reduce(self, task):
        honest = super().reduce(task)
        return mor.Reduction(honest.model, V=np.eye(task.system.states, task.order))


class Fickle(METHODS["bt"]):
    def reduce(self, task):
        return mor.Reduction(super().reduce(task).model * np.random.default_rng().uniform(0, 0.5))


class RefusesStructures(METHODS["so-modal"]):
    def check(self, task):
        raise mor.NotApplicableError("Not today.")


@pytest.mark.parametrize(
    ("cheat", "complaint"),
    [
        (FalseBound, "claims the bound"),
        (Unstable, "promises stability"),
        (MissesDc, "DC gain"),
        (RefusesDc, "refused match-dc"),
        (FalseBasis, "does not project"),
        (Fickle, "not deterministic"),
        (RefusesStructures, "refused the plain request"),
    ],
)
def test_the_kit_catches_a_reducer_that_cheats(cheat, complaint):
    with pytest.raises(testing.ConformanceError, match=complaint):
        testing.check_reducer(cheat(), PLAIN, 2, refusals=[])


def test_the_kit_catches_a_refusal_that_is_not_listed():
    method, active = METHODS["bounded-real-bt"](), PLAIN * 1e4
    assert testing.check_reducer(method, active, 2) is None
    with pytest.raises(testing.ConformanceError, match="refused the plain request"):
        testing.check_reducer(method, active, 2, refusals=["something else"])


@pytest.mark.parametrize("excess", [1e-9, 1.0])
def test_a_lower_bound_above_the_exact_error_is_neither_clamped_nor_published(excess, monkeypatch):
    """Dropping one state, the Hankel approximant's error is the bound, so any excess shows."""

    class Optimal(mor.Reducer):
        name = "optimal"

        def reduce(self, task):
            return mor.Reduction(task.adopt(best))

    system = mor.StateSpace(np.diag([-1.0, -2.0]), [1, 1], [1, 1])
    best = mor.reduce(system, 1, method="hankel").model
    floor = ExactGauge.floor
    monkeypatch.setattr(ExactGauge, "floor", lambda *given: floor(*given) * (1 + excess))
    result = mor.reduce(system.replace(A=system.A), 1, method=Optimal)
    assert result.lower_bound is None
    assert "above the measured error" in result.notices[0]
    with pytest.raises(testing.ConformanceError, match="below the lower bound"):
        testing.check_reducer(Optimal(), system.replace(A=system.A), 1)


def test_the_kit_catches_a_false_optimum():
    class Hasty(type(REGISTRY.get("solvers", "ipm"))):
        def run(self, problem, accuracy):
            early = super().run(problem, 0.1)
            return ConicSolution(Status.OPTIMAL, early.x, early.duals)

    with pytest.raises(testing.ConformanceError, match="whose optimum is"):
        testing.check_conic_solver(Hasty())


def test_the_kit_catches_positivity_on_a_grid_alone():
    class GridOnly(Exchange):
        def impose(self, program, function):
            super().impose(program, function)

    with pytest.raises(testing.ConformanceError, match="whose least value is"):
        testing.check_positivity(GridOnly(density=0.5))
