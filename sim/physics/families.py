"""Which physics lies behind which circuit."""

from ...config.bridge.circuit import BridgeCircuit
from ...config.capacitance.measure import MeterCircuit
from ...config.circuit import Circuit
from ..bench import Physics
from .bridge import BridgePhysics
from .thermal import ThermalPhysics


def family_of(circuit: Circuit) -> type[Physics]:
    if isinstance(circuit, BridgeCircuit | MeterCircuit):
        return BridgePhysics
    if not circuit.loads:
        return Physics
    return ThermalPhysics
