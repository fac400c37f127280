"""Notices are text for people, with a code for programs."""

import json
import pickle

import pytest

import mor_core as mor
from mor_core.testing import random_system
from tests.support import METHODS

G = random_system("stable", 10, seed=2)


def saying(*arguments, fewer=0):
    class Talkative(METHODS["bt"]):
        def reduce(self, task):
            mor.notify(*arguments)
            return super().reduce(task.replace(order=task.order - fewer))

    return Talkative()


def test_a_warning_is_text_with_a_code_and_a_severity():
    class Mirrored(METHODS["bt"]):
        def reduce(self, task):
            model = super().reduce(task).model
            return mor.Reduction(model.replace(A=-model.A))

    result = mor.reduce(G, 2, method=Mirrored)
    notice = pickle.loads(pickle.dumps(result.notices[0]))
    assert (notice.code, notice.severity) == (mor.Code.MADE_UNSTABLE, mor.Severity.WARNING)
    assert notice.startswith("Warning: the reduced model is unstable")
    assert json.loads(json.dumps(result.to_dict()))["notices"] == [notice]


def test_the_search_does_not_read_the_text():
    method = saying("Warning: the reduced model is unstable")
    result = mor.reduce(G, tol=0.02, method=method)
    assert result.order == mor.reduce(G, tol=0.02, method="bt").order
    assert (result.notices[0].code, result.notices[0].severity) == (
        mor.Code.OTHER,
        mor.Severity.NOTE,
    )


@pytest.mark.parametrize(("code", "count"), [(mor.Code.OTHER, 2), (mor.Code.FEWER_STATES, 1)])
def test_missing_states_are_explained_exactly_once(code, count):
    notices = mor.reduce(G, 4, method=saying("Something.", code, fewer=1)).notices
    assert (len(notices), notices[-1].code) == (count, mor.Code.FEWER_STATES)


def test_a_result_that_failed_its_constraint_keeps_its_notices():
    class Claiming(type(saying("Something."))):
        capabilities = mor.Capabilities(accepts=mor.Feature.MATCH_DC)

    with pytest.raises(mor.UnmetError, match="DC gain") as caught:
        mor.reduce(G, 2, method=Claiming, match_dc=True)
    assert caught.value.result.notices == ("Something.",)
