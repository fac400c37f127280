"""The names that `import mor_core` offers."""

from mor_core.analysis import (
    balanced_realisation,
    check_passivity,
    controllable_dimension,
    dc_gain,
    decompose,
    gramian_factors,
    h2_norm,
    hankel_singular_values,
    hinf_norm,
    impulse_response,
    is_controllable,
    is_observable,
    is_stable,
    markov_parameters,
    minimal_realisation,
    moments,
    observable_dimension,
    peak_gain,
    step_response,
)
from mor_core.base.errors import (
    ConvergenceError,
    InputError,
    MorError,
    NotApplicableError,
    ResourceError,
    UnmetError,
)
from mor_core.base.notices import Code, Notice, Severity, notify
from mor_core.base.options import option
from mor_core.conic import ConicProblem, ConicSolution, ConicSolver
from mor_core.frequency.frame import Frame, natural_frame
from mor_core.frequency.grids import FrequencyGrid
from mor_core.io import FileFormat, as_system, load, save
from mor_core.linalg.equations import EquationSolver, Lyapunov, Riccati, Sylvester
from mor_core.linalg.pencil import Pencil
from mor_core.linalg.sparse import SparseSolver
from mor_core.methods.capabilities import Capabilities, Feature, Kind, Step
from mor_core.methods.reducer import ErrorBound, Reducer, Reduction
from mor_core.methods.task import Task
from mor_core.parametric import (
    AffineSystem,
    ParametricFamily,
    ParametricFunction,
    ParametricSamples,
    ParametricSystem,
)
from mor_core.pipeline import Comparison, Result, compare, info, reduce
from mor_core.pipeline.control import feedback, is_closed_loop_stable, reduce_controller
from mor_core.positivity import PositivityConstraint
from mor_core.runtime.context import report_progress, using
from mor_core.runtime.hookspecs import hookimpl
from mor_core.runtime.registry import Registry, installed_plugins
from mor_core.systems import (
    Form,
    FunctionSystem,
    Ports,
    Samples,
    SecondOrder,
    StateSpace,
    System,
    TransferFunction,
)
from mor_core.systems.convert import to_control, to_pymor, to_scipy, to_skrf


def _notebook_view(result: Result) -> str:
    from mor_core.report.page import notebook_view

    return notebook_view(result)


Result.notebook_view = _notebook_view

__all__ = [
    "AffineSystem",
    "Capabilities",
    "Code",
    "Comparison",
    "ConicProblem",
    "ConicSolution",
    "ConicSolver",
    "ConvergenceError",
    "EquationSolver",
    "ErrorBound",
    "Feature",
    "FileFormat",
    "Form",
    "Frame",
    "FrequencyGrid",
    "FunctionSystem",
    "InputError",
    "Kind",
    "Lyapunov",
    "MorError",
    "NotApplicableError",
    "Notice",
    "ParametricFamily",
    "ParametricFunction",
    "ParametricSamples",
    "ParametricSystem",
    "Pencil",
    "Ports",
    "PositivityConstraint",
    "Reducer",
    "Reduction",
    "Registry",
    "ResourceError",
    "Result",
    "Riccati",
    "Samples",
    "SecondOrder",
    "Severity",
    "SparseSolver",
    "StateSpace",
    "Step",
    "Sylvester",
    "System",
    "Task",
    "TransferFunction",
    "UnmetError",
    "as_system",
    "balanced_realisation",
    "check_passivity",
    "compare",
    "controllable_dimension",
    "dc_gain",
    "decompose",
    "feedback",
    "gramian_factors",
    "h2_norm",
    "hankel_singular_values",
    "hinf_norm",
    "hookimpl",
    "impulse_response",
    "info",
    "installed_plugins",
    "is_closed_loop_stable",
    "is_controllable",
    "is_observable",
    "is_stable",
    "load",
    "markov_parameters",
    "minimal_realisation",
    "moments",
    "natural_frame",
    "notify",
    "observable_dimension",
    "option",
    "peak_gain",
    "reduce",
    "reduce_controller",
    "report_progress",
    "save",
    "step_response",
    "to_control",
    "to_pymor",
    "to_scipy",
    "to_skrf",
    "using",
]
