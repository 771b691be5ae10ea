"""Vaisala's PTU300 in its default format: a terminal's protocol, with an echo and a prompt."""

from typing import Literal

from pydantic import Field

from ..bench import Bench
from ..instrument import Instrument
from ..traits import Traits

_INTERVAL = 1.0  # between readings in run mode


class VaisalaTraits(Traits):
    echo: bool = True
    unit: Literal["C", "F"] = "C"
    running: bool = False  # it wakes in run mode, and sends readings unasked
    failed: list[Literal["P", "T", "RH"]] = Field(default_factory=list[Literal["P", "T", "RH"]])


class VaisalaPtu300(Instrument):
    model = "vaisala-ptu300"
    Traits = VaisalaTraits
    command_ends = b"\r"
    reply_end = "\r\n"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.echo: bool = self.traits.echo  # these two are stored settings
        self.unit: str = self.traits.unit
        self.reset()

    def reset(self) -> None:
        self.running = self.traits.running
        self._stream()

    def clear(self) -> None:
        super().clear()
        self._stream()

    def execute(self, message: str) -> None:
        command = " ".join(message.upper().split())
        if self.running and command != "S":
            return
        lines = [message] * self.echo
        lines += self._answer(command)
        prompt = ">" if self.echo and not self.running else ""
        if lines:
            self.reply("".join(line + self.reply_end for line in lines) + prompt, end="")
        self._stream()

    def _answer(self, command: str) -> list[str]:
        match command.split():
            case []:
                return []
            case ["R" | "S"]:
                if self.running:
                    self._replies.clear()
                self.running = command == "R"
                return []
            case ["SEND"]:
                return [self._reading()]
            case ["?"]:
                listed = {
                    "Serial number": f"P{self.serial}",
                    "Module 1": "BARO-1",
                    "Module 2": "not installed",
                }
                return ["PTU300 / 5.16", *(f"{name:<15}: {value}" for name, value in listed.items())]
            case ["ERRS"]:
                return [f"Error: {label} measurement failed" for label in self.traits.failed] or ["No errors"]
            case ["ECHO", "ON" | "OFF" as state]:
                self.echo = state == "ON"
                return [f"Echo           : {state}"]
            case ["UNIT", "M" | "N" as system]:
                self.unit = "C" if system == "M" else "F"
                return [f"Output units   : {'metric' if system == 'M' else 'non metric'}"]
            case ["FORM", "/"]:
                return ["OK"]
            case _:
                return ["Unknown command"]

    def _stream(self) -> None:
        def line() -> str:
            self._stream()
            return self._reading()

        if self.running:
            self.reply(line, self.clock.now() + self.seconds(None, _INTERVAL))

    def _reading(self) -> str:
        room, now = self.bench.room, self.clock.now()
        degrees = room.temperature(now) * 1.8 + 32 if self.unit == "F" else room.temperature(now)
        fields = (
            ("P", f"{room.pressure(now) / 100:7.1f}", "hPa"),
            ("T", f"{degrees:5.1f}", f"'{self.unit}"),
            ("RH", f"{room.humidity(now):5.1f}", "%RH"),
        )
        return " ".join(
            f"{label}={'***.*' if label in self.traits.failed else value} {unit}"
            for label, value, unit in fields
        )
