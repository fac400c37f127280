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
from mor_core.certificates.dual import Certificate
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
from mor_core.pipeline.audit import save_certificate, verify
from mor_core.pipeline.basis import save_basis
from mor_core.pipeline.control import feedback, is_closed_loop_stable, reduce_controller
from mor_core.positivity import PositivityConstraint
from mor_core.runtime.context import report_progress, using
from mor_core.runtime.hookspecs import hookimpl
from mor_core.runtime.registry import Registry, installed_plugins
from mor_core.systems import (
    Form,
    FunctionSystem,
    ModallyDamped,
    PortHamiltonian,
    Ports,
    Samples,
    SecondOrder,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)
from mor_core.systems.convert import to_control, to_pymor, to_scipy, to_skrf


def _notebook_view(result: Result) -> str:
    from mor_core.report.page import notebook_view

    return notebook_view(result)


Result.notebook_view = _notebook_view

__all__ = [
    # Systems
    "System", "Form", "Ports", "StateSpace", "TransferFunction", "SecondOrder", "Samples",
    "FunctionSystem", "ParametricSystem", "ParametricSamples", "ParametricFamily",
    "ParametricFunction", "AffineSystem",
    "ZerosPolesGain", "ModallyDamped", "PortHamiltonian",
    # In and out
    "load", "save", "as_system", "to_control", "to_pymor", "to_scipy", "to_skrf",
    # Reducing
    "reduce", "Result", "compare", "Comparison", "info", "using", "reduce_controller", "feedback",
    "is_closed_loop_stable", "verify", "save_certificate", "Certificate", "save_basis",
    # Analysis
    "hinf_norm", "h2_norm", "peak_gain", "dc_gain", "hankel_singular_values", "gramian_factors",
    "balanced_realisation", "minimal_realisation", "decompose", "is_stable", "check_passivity",
    "is_controllable", "is_observable", "controllable_dimension", "observable_dimension", "moments",
    "markov_parameters", "step_response", "impulse_response", "Pencil", "Lyapunov", "Sylvester",
    "Riccati",
    # Errors and notices
    "MorError", "InputError", "NotApplicableError", "UnmetError", "ConvergenceError",
    "ResourceError", "Notice", "Code", "Severity", "notify", "report_progress",
    # Plugins
    "Reducer", "Capabilities", "Kind", "Step", "Feature", "option", "Task", "Reduction",
    "ErrorBound", "Frame", "natural_frame", "FrequencyGrid", "PositivityConstraint", "ConicSolver",
    "ConicProblem", "ConicSolution", "EquationSolver", "SparseSolver", "FileFormat", "hookimpl",
    "Registry", "installed_plugins",
]  # fmt: skip
