import types
from pathlib import Path

import numpy as np
import pytest

import mor_core as mor
from mor_core.kit import collect_notices
from mor_core.testing import random_system

G = random_system()


def test_argument_beats_environment_beats_file(folder, monkeypatch):
    assert mor.reduce(G, 2).solver == "ipm"
    (folder / "pyproject.toml").write_text('[tool.mor]\nsolver = "ellipsoid"\n')
    assert mor.reduce(G, 1).solver == "ellipsoid"
    (folder / "mor.toml").write_text('solver = "scs"\n')
    assert mor.reduce(G, 2).solver == "scs"
    (folder / "other.toml").write_text('solver = "picos"\n[set.solver]\nbackend = "cvxopt"\n')
    assert mor.reduce(G, 1, config="other.toml").solver == "picos"
    monkeypatch.setenv("MOR_SOLVER", "cvxopt")
    assert mor.reduce(G, 2, config="other.toml").solver == "cvxopt"
    assert mor.reduce(G, 2, solver="ipm").solver == "ipm"


def test_a_file_sets_any_flag_and_the_options_of_its_method(folder):
    text = 'order = 3\nmethod = "hinf"\nmatch-dc = true\nchannel = "2,1"\n[set]\neffort = 1\n'
    (folder / "mor.toml").write_text(text)
    source = random_system(outputs=2)
    result = mor.reduce(source)
    assert (result.order, result.details["steps"]) == (3, 1)
    assert mor.dc_gain(result.model).item() == pytest.approx(mor.dc_gain(source)[1, 0])
    assert mor.reduce(source, tol=0.5, method="spa").method == "spa"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solvr = 1", "Did you mean 'solver'"),
        ("order = ", "Cannot read"),
        ("passive = 3", "true or false"),
        ("set = 3", "must be a table"),
        ("threads = 0", "must be positive"),
        ('channel = "0,1"', "counted from 1"),
        ("[set.solvr]\nx = 1", "option prefix"),
    ],
)
def test_a_bad_file_is_refused(folder, text, message):
    (folder / "mor.toml").write_text(text)
    with pytest.raises(mor.InputError, match=message):
        mor.reduce(G, 2)


@pytest.mark.parametrize(
    "text",
    ["solvr = 1", "order = ", "passive = 3", "set = 3", 'channel = "0,1"', "[set.solvr]\nx = 1"],
)
def test_a_fault_in_the_file_does_not_stop_a_call_that_does_not_use_it(folder, text):
    (folder / "mor.toml").write_text(text)
    lag = mor.TransferFunction([3], [1, 2])
    assert mor.hinf_norm(lag) == pytest.approx(1.5)
    with mor.using(lyapunov="sign"):
        assert mor.h2_norm(lag) == pytest.approx(1.5)
    mor.save(lag, "lag.npz")
    assert mor.load("lag.npz").states == 1


def test_a_call_still_reads_the_settings_that_it_uses(folder, monkeypatch, caplog):
    monkeypatch.setenv("MOR_ORDER", "many")
    (folder / "mor.toml").write_text('solvr = 1\nband = "1:2"\nlyapunov = "nope"')
    assert mor.as_system(lambda s: s).band == (1, 2)
    with pytest.raises(mor.InputError, match="Unknown equation solver: 'nope'"):
        mor.h2_norm(mor.TransferFunction([3], [1, 2]))
    (folder / "mor.toml").write_text("[set]\nthreads = 0")
    monkeypatch.delenv("MOR_THREADS", raising=False)
    with pytest.raises(mor.InputError, match="threads"):
        mor.runtime.context.current().setting("threads")
    (folder / "mor.toml").write_text("memory = = 1")
    mor.h2_norm(mor.TransferFunction([3], [1, 2]))
    assert "Cannot read the settings in mor.toml" in caplog.text


class Nested(mor.Reducer):
    name = "nested"
    effort: int = mor.option(0, "An option that the inner method does not have.")

    def reduce(self, task):
        inner = mor.reduce(task.model, task.order, method="spa")
        return mor.Reduction(inner.model, details={"inner": inner.request.settings})


@pytest.mark.parametrize("place", ["argument", "using", "variable", "file"])
def test_a_call_inside_a_method_inherits_the_back_ends_and_not_the_request(
    folder, monkeypatch, place
):
    source = random_system(outputs=2, inputs=2)
    expected = mor.reduce(source.select(1, 1), 2, method="spa")
    channel = {"channel": (1, 1)}
    if place == "variable":
        monkeypatch.setenv("MOR_CHANNEL", "2,2")
    if place == "file":
        (folder / "mor.toml").write_text('channel = "2,2"')
    with mor.using(**channel if place == "using" else {}, band=(0, 1), memory=3, checkpoint="c"):
        options = (channel if place == "argument" else {}) | {"lyapunov.tolerance": 1e-11}
        result = mor.reduce(source, 2, method=Nested, effort=1, lyapunov="sign", **options)
    inner = result.details["inner"]
    assert (inner.channel, inner.band, inner.lyapunov, inner.memory) == (None, None, "sign", 3)
    assert (inner.options, inner.checkpoint) == ({"lyapunov.tolerance": 1e-11}, None)
    assert result.model.poles == pytest.approx(expected.model.poles, rel=1e-6)


def test_a_task_holds_its_solver_and_one_made_by_hand_reads_the_settings():
    tasks = []

    class Keeping(Static):
        def reduce(self, task):
            tasks.append(task)
            with mor.using(solver="picos"):
                assert (task.solver.name, task.positivity.name) == ("picos", "kyp")
            return super().reduce(task)

    mor.reduce(G, 0, method=Keeping, solver="scs", positivity="kyp")
    with mor.using(solver="cvxopt"):
        tasks.append(mor.Task(G, 2))
        chosen = [(task.solver.name, task.positivity.name) for task in tasks]
    assert chosen == [("scs", "kyp"), ("cvxopt", "exchange")]


def plugin(*classes):
    return types.SimpleNamespace(mor_reducers=mor.hookimpl(lambda: list(classes)))


class Static(mor.Reducer):
    """No dynamics at all."""

    name = "static"
    gain: float = mor.option(1.0, "The constant.", above=0)

    def reduce(self, task):
        return mor.Reduction(mor.StateSpace.gain(self.gain))


class Impostor(Static):
    name = "bt"


def test_a_plugin_gets_its_options_parsed_and_checked():
    registry = mor.Registry()
    registry.register(plugin(Static), "mine")
    assert mor.reduce(G, 0, method="static", gain="2.5", registry=registry).model.D.item() == 2.5
    with pytest.raises(mor.InputError, match="above 0"):
        Static(gain=0)


def test_faulty_plugins_are_named_and_leave_the_rest_working(tmp_path, monkeypatch):
    info = tmp_path / "shaky-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shaky\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[mor]\nwobbly = no_such_module\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry = mor.Registry()
    registry.register(plugin(Impostor, int, Static), "mine")
    failed, taken, wrong = registry.failures
    assert "shaky:wobbly failed to load" in failed
    assert "mine offers the method 'bt', a name morkit:balancing has taken" in taken
    assert "not a named Reducer" in wrong
    assert mor.reduce(G, 2, method="bt", registry=registry).order == 2
    assert "static" in registry.names("methods")


def test_a_plugins_slips_are_named():
    class Misspelt(mor.Reducer):
        name = "misspelt"

    registry = mor.Registry()
    registry.register(plugin(Misspelt, Static), "mine")
    registry.register(types.SimpleNamespace(mor_reducer=mor.hookimpl(lambda: [Static])), "yours")
    abstract, hook = registry.failures
    assert "'misspelt', which lacks reduce" in abstract
    assert "has the hook mor_reducer," in hook
    assert {"misspelt", "static"} & set(registry.names("methods")) == {"static"}


def test_a_quick_method_needs_no_name_and_may_give_its_bound_as_a_number():
    class Quick(mor.Reducer):
        bound: float = 1e3

        def reduce(self, task):
            return mor.Reduction(mor.StateSpace.gain(0.0), self.bound)

    result = mor.reduce(G, 0, method=Quick())
    assert (result.method, result.error_bound.of) == ("Quick", "||G - Gr||")
    assert result.error_bound == pytest.approx(1e3)


def test_two_packages_that_claim_a_file_are_both_named(folder):
    class Rival(mor.FileFormat):
        name, suffixes = "rival", (".npz",)

    registry = mor.Registry()
    registry.register(types.SimpleNamespace(mor_formats=mor.hookimpl(lambda: [Rival])), "mine")
    mor.save(G, "g.npz")
    with mor.using(registry=registry), collect_notices() as notices:
        mor.load("g.npz")
    assert "taken for npz, though it may be rival" in notices[0]


def test_a_setting_among_the_options_is_that_setting(folder):
    two = mor.StateSpace(-np.eye(2), np.eye(2), np.diag([1.0, 5.0]))
    Path("mor.toml").write_text('[set]\nchannel = "1,1"')
    assert mor.reduce(two, 0, method="bt").error == pytest.approx(1)
    Path("mor.toml").write_text("order = 1\n[set]\ntol = 0.1")
    with pytest.raises(mor.InputError, match="Both order and tol"):
        mor.reduce(two)


def test_a_comparison_is_always_measured():
    (result,) = mor.compare(G, 2, methods="bt", verify=False).results
    assert result.stable


def test_a_methods_option_comes_before_a_setting_of_its_name():
    class Tailed(Static):
        tail: float = 0.0

        def reduce(self, task):
            return mor.Reduction(mor.StateSpace.gain(self.tail))

    assert mor.reduce(G, 0, method=Tailed, tail=2.5).model.D.item() == 2.5
    assert mor.compare(G, 0, methods=[Tailed], tail=2.5).results[0].model.D.item() == 2.5


@pytest.mark.parametrize(("command", "status"), [("reduce --method", 2), ("compare --methods", 1)])
def test_vector_fitting_keeps_its_option_damping(mor_command, command, status):
    line = f"{command} vector-fit lags.npz --order 2 --set damping="
    assert "vector-fit" in mor_command(line + "0.05").stdout
    assert "Option damping of vector-fit" in mor_command(f"{line}-1", status=status).stderr
