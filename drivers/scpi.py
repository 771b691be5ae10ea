"""The identity query of IEEE 488.2, and SCPI's error queue."""

import re
from typing import ClassVar

from .base import Driver, Identity
from .faults import InstrumentFault, WrongInstrument


class ScpiDriver(Driver):
    identifies_as: ClassVar[str]  # a pattern for the second field of *IDN?
    # A pattern for the first field. With it, a damaged identity is not taken for another instrument's.
    made_by: ClassVar[str | None] = None
    error_query: ClassVar[str] = "SYST:ERR?"

    def identify(self) -> Identity:
        reply = self.ask("*IDN?")
        field = r"[ -+\--~]"  # printable, and no comma
        if self.made_by and re.search(self.identifies_as, reply):
            self.match(
                rf"(?:{self.made_by}), ?(?:{self.identifies_as}),{field}*,{field}+", reply, "an identity"
            )
        fields = self.match(rf"([A-Za-z]{field}*),({field}+),({field}*),[ -~]*", reply, "an identity")
        if not re.fullmatch(self.identifies_as, fields[2].strip()):
            cause = f'expected a {self.settings.model}, but it says "{reply.strip()}"'
            raise WrongInstrument(self.name, cause, reply)
        serial = fields[3].strip()
        return Identity(reply.strip(), None if serial in ("", "0") else serial)

    def prepare(self) -> None:
        self.send("*RST")
        self.send("*CLS")
        self.check_errors()

    def check_errors(self) -> None:
        """Empty the error queue, and raise if it held anything."""
        errors: list[str] = []
        while len(errors) < 32:
            reply = self.ask(self.error_query)
            if int(self.match(r'([-+]?\d+), ?"[ -~]*"', reply, "an entry of the error queue")[1]) == 0:
                break
            errors.append(reply)
        if errors:
            raise InstrumentFault(self.name, f"it reports {'; '.join(errors)}", errors[0])
