"""Journals with made-up readings, for the tests of storage."""

import math

from nullpoint.acq.storage.journal import Journal
from nullpoint.config.campaign import Campaign
from nullpoint.config.setup import Setup
from nullpoint.config.station import Station

SETUP = Setup(Campaign(title="23 °C, 1 µV", station="station.toml"), Station(name="Ω bench"), {}, {})
FILES = {
    "C:/lab/campaign.toml": 'title = "23 °C"\r\n'.encode(),
    "cert.csv": "value (µV/V)".encode("cp1252"),
    "other/cert.csv": b"PK\x03\x04\x00\x00",
    "empty": b"",
}


def begin(archive):
    return Journal.create(archive, SETUP, FILES, simulated=False, meta={"identities": {"meter": "ACME,1"}})


def add(journal, steps, readings=1):
    """Reading n of the run has the value n, so that one lost or doubled shows."""
    channel = journal.channel("meter", "voltage", "V")
    for _ in range(steps):
        first = (journal.last_step + 1) * readings
        step = journal.add_step(1.7e9 + first, first, 0, "measure", "ac", 1.0, 1e3, math.nan, "{}")
        numbers = range(first, first + readings)
        journal.add_readings([(1.7e9 + n, n, 0.2, n, step, channel, 0, f"+{n}") for n in numbers])
    return journal
