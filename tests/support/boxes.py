"""Home-made boxes, as a station file describes them."""

import tomllib

BOXES = tomllib.loads(r"""
[switch]
model = "template"
role = "switch"
address = "COM4"
command_end = "\r\n"
identity = { ask = "ID?", reply = "RELAYBOX {serial} v{text}" }
acknowledge = "OK"
open = ["K1 OFF", "K2 OFF"]
routes = { ac = ["K1 ON"], dc = ["K2 ON"] }
readback = { ask = "K?", open = "00", routes = { ac = "10", dc = "01" } }

[bytes]
model = "template"
role = "switch"
address = "GPIB0::10::INSTR"
command_end = ""
changeover = true
open = ["\u0000"]
routes = { ac = ["\u00A1"], dc = ["\n"] }

[divider]
model = "template"
role = "divider"
address = "GPIB0::11::INSTR"
supply = "100 mV"
decades = 6
set = ["A {in_phase}", "B {quadrature}"]
readback = [{ ask = "AB?", reply = "{in_phase};{quadrature}" }]

[tapped]
model = "template"
role = "divider"
address = "GPIB0::12::INSTR"
supply = "1 V"
decades = 7
zero = 0.5
set = ["R{in_phase},{quadrature}"]

[logger]
model = "template"
role = "logger"
address = "COM5"
reply_end = ";"
read = [
  { ask = "TH", reply = "(T={temperature °F}, RH={humidity %}) [{text}]" },
  { ask = "P", reply = "P={pressure hPa} hPa" },
]
""")
