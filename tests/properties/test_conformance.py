"""Every built-in method goes through the kit that plugin authors get, and the kit can fail."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mor_core as mor
from mor_core import testing
from mor_core.conic import ConicSolution, Status
from mor_core.positivity import Exchange
from tests.support import METHODS, PLAIN_METHODS, REGISTRY

PLAIN = testing.random_system("passive", 6) * 0.01
CONIC = [name for name in PLAIN_METHODS if METHODS[name].capabilities.conic]


@pytest.mark.parametrize("name", PLAIN_METHODS)
@given(system=testing.systems(), order=st.integers(0, 5))
@example(system=PLAIN, order=2)
def test_methods_keep_what_they_declare(name, system, order):
    result = testing.check_reducer(METHODS[name](), system, order)
    assert result is not None or system is not PLAIN
    if result and result.stable:
        values = np.r_[mor.hankel_singular_values(system), np.zeros(6)]
        assert result.error >= values[order] - 1e-7 * values[0]


@pytest.mark.parametrize("name", sorted(set(METHODS) - set(PLAIN_METHODS)))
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
    assert result.lower_bound <= result.error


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


@pytest.mark.parametrize(
    ("cheat", "complaint"),
    [(FalseBound, "claims the bound"), (Unstable, "promises stability"), (MissesDc, "DC gain")],
)
def test_the_kit_catches_a_reducer_that_cheats(cheat, complaint):
    with pytest.raises(testing.ConformanceError, match=complaint):
        testing.check_reducer(cheat(), PLAIN, 2)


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
