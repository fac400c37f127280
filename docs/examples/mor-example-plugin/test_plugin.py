from hypothesis import given, settings
from hypothesis import strategies as st
from mor_example_plugin import Clarabel, Era

from mor_core import testing


@settings(deadline=None, max_examples=20, derandomize=True, database=None)
@given(testing.systems("stable", "discrete"), st.integers(0, 4))
def test_era(system, order):
    assert testing.check_reducer(Era(blocks=60), system, order) is not None


def test_clarabel():
    testing.check_conic_solver(Clarabel())
