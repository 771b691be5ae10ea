"""Which physics lies behind which circuit."""

from ..config.circuit import Circuit
from .bench import Physics


def family_of(circuit: Circuit) -> type[Physics]:
    if not circuit.loads:
        return Physics
    from .thermal import ThermalPhysics

    return ThermalPhysics
