"""The names that `import mor_core` offers."""

from mor_core.analysis import (
    balanced_realisation,
    check_passivity,
    decompose,
    gramian_factors,
    h2_norm,
    hankel_singular_values,
    hinf_norm,
    is_stable,
    minimal_realisation,
    peak_gain,
)
from mor_core.conic import ConicProblem, ConicSolution, ConicSolver
from mor_core.context import notify, report_progress, using
from mor_core.equations import EquationSolver, Lyapunov, Riccati, Sylvester
from mor_core.errors import (
    ConvergenceError,
    InputError,
    MorError,
    NotApplicableError,
    ResourceError,
    UnmetError,
)
from mor_core.grids import FrequencyGrid
from mor_core.hookspecs import hookimpl
from mor_core.io import FileFormat, as_system, load, save
from mor_core.options import option
from mor_core.pencil import Pencil
from mor_core.pipeline import Result, info, reduce
from mor_core.positivity import PositivityConstraint
from mor_core.reducer import (
    Capabilities,
    ErrorBound,
    Feature,
    Kind,
    Reducer,
    Reduction,
    Step,
    Task,
)
from mor_core.registry import Registry, installed_plugins
from mor_core.sparse import SparseSolver
from mor_core.systems import (
    FunctionSystem,
    Ports,
    Samples,
    SecondOrder,
    StateSpace,
    System,
    TransferFunction,
)

__all__ = [
    "Capabilities",
    "ConicProblem",
    "ConicSolution",
    "ConicSolver",
    "ConvergenceError",
    "EquationSolver",
    "ErrorBound",
    "Feature",
    "FileFormat",
    "FrequencyGrid",
    "FunctionSystem",
    "InputError",
    "Kind",
    "Lyapunov",
    "MorError",
    "NotApplicableError",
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
    "decompose",
    "gramian_factors",
    "h2_norm",
    "hankel_singular_values",
    "hinf_norm",
    "hookimpl",
    "info",
    "installed_plugins",
    "is_stable",
    "load",
    "minimal_realisation",
    "notify",
    "option",
    "peak_gain",
    "reduce",
    "report_progress",
    "save",
    "using",
]
