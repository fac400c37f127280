"""Linear systems, in each of the forms that users have them."""

from mor_core.systems.base import Form, System
from mor_core.systems.function import FunctionSystem
from mor_core.systems.modal_damping import ModallyDamped
from mor_core.systems.port_hamiltonian import PortHamiltonian
from mor_core.systems.samples import Samples
from mor_core.systems.second_order import SecondOrder
from mor_core.systems.signals import Ports
from mor_core.systems.state_space import StateSpace
from mor_core.systems.transfer_function import TransferFunction
from mor_core.systems.zeros_poles import ZerosPolesGain

__all__ = [
    "Form", "FunctionSystem", "ModallyDamped", "PortHamiltonian", "Ports",
    "Samples", "SecondOrder", "StateSpace", "System",
    "TransferFunction",
    "ZerosPolesGain",
]  # fmt: skip
