"""The Data Proof 160 and 320 scanners: latching relays, no reply, and deaf while they move."""

import math
import re

from ..bench import Bench
from ..instrument import Instrument
from ..traits import SwitchTraits


class DataProof(Instrument):
    model = "dataproof-320"
    Traits = SwitchTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.closed: set[str] = set()  # kept through a power cut
        self._moving_until = -math.inf

    def execute(self, message: str) -> None:
        found = re.fullmatch(r"([AB])(\d\d)", message)
        inputs = 16 if self.settings.model == "dataproof-160" else 32
        if found is None or int(found[2]) > inputs or self.clock.now() < self._moving_until:
            return
        self._moving_until = self.clock.now() + self.seconds(None, 0.1)
        # Whether it clears a line by itself is not on record, so here it does not.
        self.closed = (
            self.closed | {message} if int(found[2]) else {r for r in self.closed if r[0] != found[1]}
        )
        routes = self.settings.routes.items()
        self.bench.route(
            self.name, frozenset(name for name, relays in routes if self.closed.issuperset(relays))
        )
