"""Bridges as circuits: windings, leads and standards, solved for the injection that nulls them."""

from collections.abc import Sequence
from typing import NamedTuple

from ...config.standards import Cable, Lead, Leads
from .nodal import GROUND, Netlist

_DETECTOR = (1e-8, 25e-12)  # siemens and farads at its input
_DIVIDER = 1e-5  # siemens: each half of a straddling divider


class Connected(NamedTuple):
    """A standard as it is at one instant."""

    admittance: complex
    leads: Leads | None


class Tap(NamedTuple):
    """Its volts, and those that a relative injection of 1 adds."""

    emf: complex
    injected: complex = 0j


def _series(part: Cable, omega: float) -> complex:
    return complex(part.resistance, omega * part.inductance)


def _lay(net: Netlist, start: int, lead: Lead, omega: float) -> int:
    """From the bridge's end. Gives the standard's port."""
    if cable := lead.cable:
        start = net.line(start, _series(cable, omega), 1j * omega * cable.capacitance)
    port = net.impedance(start, z) if (z := _series(lead, omega)) else start
    net.admittance(port, GROUND, 1j * omega * lead.capacitance)
    return port


def _connect(net: Netlist, driven: int, detected: int, part: Connected, omega: float) -> None:
    admittance, leads = part
    if leads is None:
        net.admittance(driven, detected, admittance)
    elif leads.defined_at == "bridge":
        # A current source keeps the potential lead idle, and a Kelvin source the low port at zero.
        potential, current = net.node(), net.node()
        high, low = _lay(net, potential, leads.high, omega), _lay(net, current, leads.low, omega)
        net.servo(GROUND, high, potential, driven)
        net.servo(current, detected, low, GROUND)
        net.admittance(high, low, admittance)
    else:
        high, low = _lay(net, driven, leads.high, omega), _lay(net, detected, leads.low, omega)
        (net.admittance if leads.terminal_pairs == 2 else net.transadmittance)(high, low, admittance)


def _detector(net: Netlist, omega: float) -> int:
    net.admittance(node := net.node(), GROUND, complex(_DETECTOR[0], omega * _DETECTOR[1]))
    return node


def _null(net: Netlist, plus: int, minus: int = GROUND) -> complex:
    volts = net.solve()
    unbalanced, response = volts[plus] - volts[minus]
    return complex(-unbalanced / response)


def short_circuit_current(part: Connected, omega: float) -> complex:
    """Into a meter that holds the low lead at zero, for a volt on the high."""
    if part.leads is None:
        return part.admittance
    net = Netlist(siemens := abs(part.admittance))
    summing, output = net.node(), net.node()
    _connect(net, net.source(GROUND, 1), summing, part, omega)
    net.admittance(summing, output, siemens)
    net.servo(GROUND, output, summing, GROUND)
    return complex(-net.solve()[output, 0] * siemens)


def ratio_null(arms: Sequence[tuple[Tap, Connected]], omega: float) -> complex:
    net = Netlist(max(abs(part.admittance) for _, part in arms))
    detector = _detector(net, omega)
    for tap, part in arms:
        _connect(net, net.source(GROUND, *tap), detector, part, omega)
    return _null(net, detector)


def quadrature_null(minus: Tap, plus: Tap, parts: Sequence[Connected], omega: float) -> complex:
    """Two bridges in a row, which share a quadrature source. That is set to null the first of them."""
    first_capacitor, second_capacitor, first_resistor, second_resistor = parts
    net = Netlist(abs(first_resistor.admittance))
    between, auxiliary, detector = net.node(), _detector(net, omega), _detector(net, omega)
    _connect(net, net.source(GROUND, *plus), auxiliary, first_resistor, omega)
    _connect(net, between, auxiliary, first_capacitor, omega)
    net.servo(GROUND, between, auxiliary, GROUND)
    _connect(net, between, detector, second_resistor, omega)
    _connect(net, net.source(GROUND, *minus), detector, second_capacitor, omega)
    return _null(net, detector)


def winding_null(sections: Sequence[complex], taps: Sequence[int], error: complex, pickup: float) -> complex:
    """In parts of the mean section. `error` is the floating winding's, or with three taps the divider's."""
    net, unit = Netlist(_DIVIDER), sum(sections) / len(sections)
    nodes = [GROUND]
    for section in sections:
        nodes.append(net.source(nodes[-1], section))
    if len(taps) == 2:
        other = net.source(nodes[taps[0]], unit * (1 + error))
    else:
        other = net.node()
        net.admittance(nodes[taps[0]], other, _DIVIDER * (1 + error))
        net.admittance(nodes[taps[2]], other, _DIVIDER * (1 - error))
    return _null(net, net.source(nodes[taps[1]], -pickup * unit, -unit), other)
