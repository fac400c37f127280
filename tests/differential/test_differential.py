"""Random hard systems, reduced by the product and judged by the oracle.

`python -m tests.differential --first SEED --count 1` repeats one trial.
"""

import pytest

from tests.differential import trial
from tests.differential.families import FAMILIES


def assert_no_fault(outcomes):
    faulty = [str(outcome) for outcome in outcomes if outcome.faults]
    assert not faulty, "\n".join(faulty)


@pytest.mark.parametrize("family", FAMILIES)
def test_figures_and_verdicts_are_true(family):
    assert_no_fault(map(trial.run, trial.seeds(11, family=family)))


@pytest.mark.slow
def test_a_long_run_has_no_fault_and_few_evasions():
    outcomes = [trial.run(seed) for seed in trial.seeds(2200)]
    assert_no_fault(outcomes)
    refused = [str(outcome) for outcome in outcomes if outcome.refusals]
    assert len(refused) <= 0.02 * len(outcomes), "\n".join(refused)
    assert sum(outcome.not_exact for outcome in outcomes) <= 0.25 * len(outcomes)
