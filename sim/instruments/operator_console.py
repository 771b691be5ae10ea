"""A simulated person, who does what is asked on the bench and types the answer."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from ..instrument import Instrument
from ..traits import Duration, Traits


class OperatorTraits(Traits):
    delay: Duration | None = None  # to do one thing; by default 20 s


class OperatorConsole(Instrument):
    model = "operator"
    Traits = OperatorTraits
    is_a_person = True  # so it is served, though it has no address

    def attend(self, about: Mapping[str, object]) -> tuple[float, Callable[[], float | None]]:
        """When the person has finished, and what is then done and read."""
        return self.clock.now() + self.seconds(self.traits.delay, 20.0), lambda: self.bench.attend(about)

    def execute(self, message: str) -> None:
        try:
            request: Any = json.loads(message)
            number, kind, unit, about = (request[key] for key in ("id", "kind", "unit", "about"))
        except (ValueError, TypeError, KeyError):
            return

        finished, do = self.attend(about)

        def answer() -> str:
            value = do()
            typed = "" if kind == "instruct" or value is None else f"{float(value)!r} {unit}".strip()
            return json.dumps({"id": number, "answer": typed})

        self.reply(answer, finished)
