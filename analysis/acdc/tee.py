"""The correction for the tee's arms. Along each, the voltage rises from the centre to the converter."""

import math

from ...config.acdc.arms import Arm, on_range
from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.tee import TeeArms
from ..inputs import Inputs
from ..uncertainty.uncertain import Uncertain

LIGHT = 299792458.0  # m/s


def rise(length: Uncertain, capacitance: Uncertain, ohms: float, frequency: float, line: float) -> Uncertain:
    """a, of a short line of impedance `line`: 1 + δ ahead of it is (1 − a) times that at the connector."""
    omega = math.tau * frequency
    angle = length * (omega / LIGHT)
    return angle * angle * ((1 - (line / ohms) ** 2) / 2) + capacitance * angle * (line * omega)


def tee_factor(measure: AcDcMeasure, tee: TeeArms, frequency: float, inputs: Inputs) -> Uncertain:
    """For 1 + δ of the test. The measurement itself compares the two at the centre."""

    def to_the_centre(arm: Arm, length: float, plane: str | float) -> Uncertain:
        converter, name = measure.converter(inputs.setup.station, arm), on_range(arm.standard, arm.range)
        farads, u_farads = converter.capacitance or 0.0, converter.u_capacitance or 0.0
        capacitance = inputs.stated(f"Capacitance of {name}", repr(farads), farads, u_farads, math.inf)

        def ahead(label: str, metres: float) -> Uncertain:
            stated = inputs.stated(label, repr(metres), metres, tee.u, math.inf)
            return 1 - rise(stated, capacitance, converter.resistance, frequency, tee.impedance)

        if plane == "centre":
            return Uncertain(1.0)
        centre = ahead(f"Tee, arm of {arm.standard}", length)
        return (
            centre if isinstance(plane, str) else centre / ahead(f"Other tee, arm of {arm.standard}", plane)
        )

    reference = to_the_centre(measure.reference, tee.reference, tee.certified_at)
    return reference / to_the_centre(measure.test, tee.test, tee.result_at)
