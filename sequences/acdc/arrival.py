"""Checks of a converter that has travelled, made by the operator before it is connected."""

from ...config.quantities import format_quantity
from ...config.standards import ThermalConverter
from ...drivers.roles import Question
from ..session import Session, Stop

LEAST_INSULATION = 100e6  # Ω
_HEATER_DOUBTFUL, _HEATER_WRONG = 0.05, 0.25  # relative to the station's value
_OVERRANGE = "If the meter is over range, type the most that it can read."
_QUESTIONS = {
    "heater resistance": "Measure the heater resistance of {}, with a test current well below its rating.",
    "thermocouple resistance": "Measure the resistance of the output of {}, with 0.1 mA at most.",
    "insulation resistance": "Measure the insulation between heater and output of {}, at low voltage.",
}


def check_on_arrival(session: Session, name: str) -> None:
    """The answers are archived as readings. Raises Stop if the converter must not be energised."""
    if any(note.data["standard"] == name and not note.data["failed"] for note in session.notes("arrival")):
        return
    converter = session.setup.station.standards[name]
    assert isinstance(converter, ThermalConverter)
    step = session.step("arrival", standard=name)

    def ask(quantity: str) -> float:
        question = Question(f"{_QUESTIONS[quantity].format(name)} {_OVERRANGE}", quantity, "Ω", 0.0, 1e18)
        about = {"do": "measure", "standard": name, "quantity": quantity}
        return session.attempt(lambda _: session.operator.enquire(question, about).value)

    heater, thermocouple, insulation = (ask(quantity) for quantity in _QUESTIONS)
    departure = abs(heater / converter.resistance - 1)
    compared = f"its heater has {_ohms(heater)}, where the station says {_ohms(converter.resistance)}"
    failures = {
        compared: departure > _HEATER_WRONG,
        f"its output has {_ohms(thermocouple)}, so it is open or shorted": not 0.1 < thermocouple < 1e6,
        f"its insulation is {_ohms(insulation)}, not above 100 MΩ": insulation <= LEAST_INSULATION,
    }
    failed = "; ".join(cause for cause, found in failures.items() if found)
    session.note("arrival", standard=name, steps=[step], failed=failed or None)
    if failed:
        raise Stop(f"{name} failed its arrival check: {failed}. It was not energised")
    if departure > _HEATER_DOUBTFUL:
        session.warn(f"{name} on arrival: {compared}")


def _ohms(value: float) -> str:
    return format_quantity(value, "Ω", 5)
