"""Whether a method can take a request, judged from what it declares."""

from mor_core.base.errors import NotApplicableError
from mor_core.methods.capabilities import Capabilities, Feature, Kind
from mor_core.methods.reducer import Reducer
from mor_core.pipeline.request import Request, is_on_slow_end
from mor_core.runtime.context import current
from mor_core.systems import Form


def obstacle(request: Request, capabilities: Capabilities) -> str | None:
    """Why a method with these capabilities cannot take the request, or None if it can."""
    system, takes = request.system, capabilities.takes
    if bool(system.parameters) != (Kind.PARAMETRIC in takes):
        return f"{'does not take' if system.parameters else 'takes only'} parametric systems"
    if system.form in (Form.SAMPLES, Form.FUNCTION) and Kind.SAMPLES not in takes:
        return "needs matrices, and this input is only a frequency response"
    if takes == Kind.SECOND_ORDER and system.form is not Form.SECOND_ORDER:
        return "needs a second-order model, with M, D and K"
    structured = Kind.SECOND_ORDER in takes and system.form is Form.SECOND_ORDER
    if request.settings.structure == "second-order" and not structured:
        return "does not keep M, D and K"
    if request.settings.structure == "port-hamiltonian" and structured:
        return "keeps M, D and K, and gives no port-Hamiltonian form"
    dense_only = takes & ~Kind.SECOND_ORDER == Kind.DENSE and not structured
    if dense_only and system.large and not is_on_slow_end(request):
        return f"needs dense matrices, and this sparse model has {system.states} states"
    # Any method's error can be measured over a band or under weights, so those only need a notice.
    missing = request.features & ~(capabilities.accepts | capabilities.promises) & ~MEASURED_ONLY
    return f"cannot honour the request for {' and '.join(missing.words)}" if missing else None


MEASURED_ONLY = Feature.BAND | Feature.WEIGHTS


def applicable_methods(request: Request) -> list[str]:
    methods = current().registry.classes("methods")
    return [name for name, method in methods.items() if not obstacle(request, method.capabilities)]


def require_applicable(request: Request, reducer: Reducer) -> None:
    if reason := obstacle(request, reducer.capabilities):
        able = ", ".join(applicable_methods(request)) or "none that is installed"
        raise NotApplicableError(f"{reducer.name} {reason}. Methods that can: {able}.")
