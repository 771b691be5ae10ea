"""The Fluke 52120A transconductance amplifier. No real reply is known, so these take SCPI's usual forms."""

from ..scpi import ScpiError, ScpiInstrument, boolean, handles, keyword, number
from ..traits import AmplifierTraits

_GAINS = {2: 1.0, 20: 10.0, 120: 100.0}
_COMPLIANCE = 4.5


class Fluke52120A(ScpiInstrument):
    model = "fluke-52120a"
    Traits = AmplifierTraits

    def reset(self) -> None:
        self.on, self.range, self.terminals = False, 2, "LOW"
        self._publish()

    def identity(self) -> str:
        return f"FLUKE,52120A,{self.serial},1.00"

    def inject(self, fault: str) -> bool:
        if fault == "trip":
            self._set_output("OFF")
        return fault == "trip"

    def _publish(self) -> None:
        self.bench.amplify(self.name, _GAINS[self.range] if self.on else 0.0)

    def _input_volts(self) -> float:
        bench, circuit = self.bench, self.bench.circuit
        if circuit.amplifier != self.name:
            return 0.0
        made = bench.routes.get(circuit.switch or "", frozenset())
        drives = [
            bench.drives.get((f.source, 1)) for f in circuit.feeds if f.route is None or f.route in made
        ]
        return max((abs(drive.amplitude) for drive in drives if drive and drive.on), default=0.0)

    @handles("INPut:TYPE")
    def _set_input(self, kind: str) -> None:
        keyword(kind, "VOLTage")  # a current input is not simulated

    @handles("[SOURce]:CURRent:RANGe")
    def _set_range(self, amperes: str) -> None:
        wanted = number(amperes)
        if wanted not in _GAINS:
            raise ScpiError(-222)
        if wanted > 20 and self.terminals == "LOW":
            raise ScpiError(-221)
        if wanted != self.range and self.on and self._input_volts():
            self.bench.harm.append(f"{self.name} changed range with its input live")
        self.range = int(wanted)
        self._publish()

    @handles("[SOURce]:CURRent:RANGe?")
    def _range(self) -> str:
        return str(self.range)

    @handles("OUTPut:TERMinal:ROUTe")
    def _set_terminals(self, terminals: str) -> None:
        chosen = keyword(terminals, "HIGH", "LOW")
        if chosen == "LOW" and self.range > 20:
            raise ScpiError(-221)
        self.terminals = chosen

    @handles("[SOURce]:CURRent:LCOMp")
    def _set_compensation(self, state: str) -> None:
        boolean(state)

    @handles("OUTPut[:STATe]")
    def _set_output(self, state: str) -> None:
        self.on = boolean(state)
        self._publish()

    @handles("OUTPut[:STATe]?")
    def _output(self) -> str:
        if self.on and (volts := self._input_volts()):
            load = self.bench.circuit.resistance("A", self.bench.setup.station.standards)
            if volts * _GAINS[self.range] * load > _COMPLIANCE:
                self._set_output("OFF")
        return str(int(self.on))
