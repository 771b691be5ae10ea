"""Which physics lies behind which circuit."""

from ..config.bridge_circuit import BridgeCircuit
from ..config.capacitance import MeterCircuit
from ..config.circuit import Circuit
from .bench import Physics


def family_of(circuit: Circuit) -> type[Physics]:
    if not circuit.loads:
        return Physics
    if isinstance(circuit, BridgeCircuit | MeterCircuit):
        from .bridge import BridgePhysics

        return BridgePhysics
    from .thermal import ThermalPhysics

    return ThermalPhysics
