"""A simulated person, who does what is asked on the bench and types the answer."""

import json
from typing import Any

from ..instrument import Instrument
from ..traits import Duration, Traits


class OperatorTraits(Traits):
    delay: Duration | None = None  # to do one thing; by default 20 s


class OperatorConsole(Instrument):
    model = "operator"
    Traits = OperatorTraits

    def execute(self, message: str) -> None:
        try:
            request: Any = json.loads(message)
            number, kind, unit, about = (request[key] for key in ("id", "kind", "unit", "about"))
        except (ValueError, TypeError, KeyError):
            return

        def answer() -> str:
            value = self.bench.attend(about)
            typed = "" if kind == "instruct" or value is None else f"{float(value)!r} {unit}".strip()
            return json.dumps({"id": number, "answer": typed})

        self.reply(answer, self.clock.now() + self.seconds(self.traits.delay, 20.0))
