"""Conversion from and to python-control, scipy.signal, pyMOR and scikit-rf."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.notices import Code, notify
from mor_core.systems import (
    FunctionSystem,
    Samples,
    SecondOrder,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)
from mor_core.systems.port_hamiltonian import PARTS, PortHamiltonian
from mor_core.systems.signals import sample_time
from mor_core.systems.waves import scattering_samples


def from_foreign(source: Any, setting: Callable[[str], Any]) -> System:
    """`setting` gives the "band" and the "dt" of a function, which cannot state them itself."""
    libraries = {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    if "control" in libraries and hasattr(source, "dt"):
        return _from_control(source).with_names(*(_labels(source, x) for x in ("input", "output")))
    if "scipy" in libraries and hasattr(source, "to_ss"):
        return _from_scipy(source)
    if "pymor" in libraries:
        return _from_pymor(source, setting)
    if "skrf" in libraries and hasattr(source, "s_def") and hasattr(source, "s") and len(source):
        return scattering_samples(source.f, source.s, source.z0, source.s_def)
    if isinstance(source, tuple) and 2 <= len(source) <= 5:
        return _from_tuple(source)
    if callable(source):
        return FunctionSystem(source, setting("band"), setting("dt"))
    raise InputError(
        f"A {type(source).__name__} is not a system. Pass a System, a file name, a function of s, "
        "or a model of python-control, scipy.signal, pyMOR or scikit-rf."
    )


def to_control(system: System) -> Any:
    """A python-control `StateSpace` with the same transfer function and sample time.

    Args:
        system: a proper model with matrices, not a large sparse one. Any E is absorbed.
    """
    model = _model(system).state_space().standard()
    converted = _library("control", "control").ss(model.A, model.B, model.C, model.D, model.dt or 0)
    for kind in ("input", "output"):
        if names := getattr(model, f"{kind}_names"):
            getattr(converted, f"set_{kind}s")(_control_names(names))
    return converted


def _control_names(names: tuple[str, ...]) -> list[str]:
    """python-control allows no dot in a name, and no name twice."""
    plain = [name.replace(".", "_") for name in names]
    plain = [f"{x}_{k + 1}" if plain.count(x) > 1 or not x else x for k, x in enumerate(plain)]
    if tuple(plain) != names:
        notify(f"For python-control the names became {', '.join(plain)}.", Code.INPUT_INTERPRETED)
    return plain


def to_scipy(system: System) -> Any:
    """A `scipy.signal.StateSpace` with the same transfer function and sample time.

    Args:
        system: a proper model with matrices, not a large sparse one. Any E is absorbed.
    """
    import scipy.signal

    model = _model(system).state_space().standard()
    matrices = (M.copy() for M in (model.A, model.B, model.C, model.D))
    return scipy.signal.StateSpace(*matrices, **({"dt": model.dt} if model.dt else {}))


def to_pymor(system: System) -> Any:
    """A pyMOR `LTIModel` with the same matrices and sample time. Sparsity and E are kept.

    Args:
        system: a model with matrices. A second-order one is given in first-order form, and a
            port-Hamiltonian one as a `PHLTIModel`.
    """
    model = _model(system).state_space()
    if isinstance(model, PortHamiltonian) and model.J is not None:
        form = _library("pymor.models.iosys", "pymor").PHLTIModel
        return form.from_matrices(**{name: getattr(model, name).copy() for name in PARTS})
    matrices = [M if M is None else M.copy() for M in (model.A, model.B, model.C, model.D, model.E)]
    lti = _library("pymor.models.iosys", "pymor").LTIModel
    return lti.from_matrices(*matrices, sampling_time=model.dt or 0)


def to_skrf(system: System, frequencies: ArrayLike | None = None) -> Any:
    """A scikit-rf `Network` of the response, converted to scattering parameters.

    Args:
        system: one whose `ports` give the parameter type and the reference impedances.
        frequencies: in rad/s, though the network has them in Hz. Samples default to their own.
    """
    import skrf

    system = _model(system)
    if frequencies is None and not isinstance(system, Samples):
        raise InputError("A Network holds samples. Give the frequencies, in rad/s.")
    if system.ports is None or not system.ports.reference:
        raise NotApplicableError(
            "The model has no parameter type and reference impedances. Give it some, as in "
            "model.replace(ports=Ports('S', (50, 50)))."
        )
    w = np.asarray(getattr(system, "frequencies", None) if frequencies is None else frequencies)
    values, z0 = system.response(w), np.tile(system.ports.reference, (len(w), 1))
    if (kind := system.ports.kind.lower()) != "s":
        values = getattr(skrf.network, f"{kind}2s")(values, z0)
    frequency = skrf.Frequency.from_f(w / (2 * np.pi), unit="Hz")
    return skrf.Network(frequency=frequency, s=values, z0=z0, s_def=system.ports.waves)


def _model(source: Any) -> System:
    """A system, or that of a `Result`."""
    model = source if isinstance(source, System) else getattr(source, "model", None)
    if not isinstance(model, System):
        raise InputError(f"A {type(source).__name__} is not a System. Convert it with as_system.")
    return model


def _library(module: str, distribution: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise NotApplicableError(
            f"{module} is not installed. Run: pip install {distribution}"
        ) from error


def _sample_time(dt: Any) -> float | None:
    if dt is True:
        notify(
            "The model is discrete with no stated sample time; it is taken as 1.",
            Code.INPUT_INTERPRETED,
        )
    return 1.0 if dt is True else None if dt is False else sample_time(dt)


def _from_tuple(items: tuple[Any, ...]) -> System:
    """Vectors and then a number are zeros, poles and a gain, as in scipy.signal. Else, matrices."""
    if len(items) == 2:
        return TransferFunction(*items)
    if len(items) == 5:
        return StateSpace(*items[:4], dt=_sample_time(items[4]))
    try:
        axes, sizes = zip(*((np.ndim(item), np.size(item)) for item in items[:3]))
    except ValueError:  # Ragged rows, which the constructor will name.
        return StateSpace(*items)
    if max(axes) > 1 or sizes[2] != 1 or axes[0] == 0:
        return StateSpace(*items)
    if sizes[:2] == (1, 1) and (axes != (1, 1, 0) or len(items) == 4):
        notify(
            "The tuple is read as the matrices of one state. For zeros, poles and gain, pass a "
            "ZerosPolesGain.",
            Code.INPUT_INTERPRETED,
        )
        return StateSpace(*items)
    dt = _sample_time(items[3]) if len(items) == 4 else None
    notify(
        f"The tuple is read as zeros, poles and gain{', and the sample time' * (len(items) == 4)}. "
        "For (num, den, dt) pass a TransferFunction, and for matrices a StateSpace.",
        Code.INPUT_INTERPRETED,
    )
    return ZerosPolesGain(items[0], items[1], np.ravel(items[2])[0], dt)


def _from_control(source: Any) -> System:
    dt = _sample_time(source.dt)
    if hasattr(source, "omega"):
        values = source.frdata if hasattr(source, "frdata") else source.fresp  # Before 0.10.2.
        return Samples(source.omega, np.moveaxis(values, 2, 0), dt)
    if hasattr(source, "num"):
        return TransferFunction(source.num, source.den, dt)
    if hasattr(source, "A"):
        return StateSpace(source.A, source.B, source.C, source.D, dt=dt)
    raise InputError(f"A {type(source).__name__} is not linear. Linearise it first.")


def _labels(source: Any, kind: str) -> list[str] | None:
    """Unless they are the u[0], y[0] that python-control makes up."""
    labels = list(getattr(source, f"{kind}_labels", ()))
    made_up = [f"{'u' if kind == 'input' else 'y'}[{k}]" for k in range(len(labels))]
    return None if labels == made_up else labels


def _from_scipy(source: Any) -> System:
    dt = _sample_time(source.dt)
    if hasattr(source, "A"):
        return StateSpace(source.A, source.B, source.C, source.D, dt=dt)
    if hasattr(source, "gain"):
        return ZerosPolesGain(source.zeros, source.poles, source.gain, dt)
    return TransferFunction(source.num, source.den, dt)


def _from_pymor(source: Any, setting: Callable[[str], Any]) -> System:
    if getattr(source, "parametric", False):
        raise InputError("The pyMOR model is parametric. Pass its matrices to AffineSystem.")
    dt = _sample_time(getattr(source, "sampling_time", 0))
    if hasattr(source, "to_abcde_matrices"):
        A, B, C, D, E = source.to_abcde_matrices()
        return StateSpace(A, B, C, D, E, dt)
    if hasattr(source, "Cp"):
        M, damping, K, B, Cp, Cv, D = source.to_matrices()
        model = SecondOrder(M, damping, K, B, Cp, Cv)
        return model if D is None and not dt else model.first_order().replace(D=D, dt=dt)
    function = getattr(source, "transfer_function", source)
    if not hasattr(function, "eval_tf"):
        raise InputError(f"A {type(source).__name__} has no transfer function. Pass an LTIModel.")
    return FunctionSystem(function.eval_tf, setting("band"), dt)
