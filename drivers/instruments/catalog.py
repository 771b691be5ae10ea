"""The built-in drivers, by the `model` that a station gives. Each is imported only when it is needed."""

from importlib import import_module

from ...config.errors import suggest
from ..base import Driver

BUILT_IN = {
    "ah-2500a": "ah_bridge:AH2500A",
    "ah-2550a": "ah_bridge:AH2550A",
    "ah-2700a": "ah_bridge:AH2700A",
    "clarke-hess-8100": "clarke_hess_8100:ClarkeHess8100",
    "dataproof-160": "dataproof:DataProof",
    "dataproof-320": "dataproof:DataProof",
    "fluke-1529": "fluke_1529:Fluke1529",
    "fluke-1620a": "fluke_1620a:Fluke1620A",
    "fluke-52120a": "fluke_52120a:Fluke52120A",
    "fluke-5522a": "fluke_5522a:Fluke5522A",
    "fluke-5700a": "fluke_5720a:Fluke5720A",
    "fluke-5720a": "fluke_5720a:Fluke5720A",
    "fluke-5730a": "fluke_5720a:Fluke5720A",
    "fluke-5790a": "fluke_5790a:Fluke5790A",
    "fluke-5790b": "fluke_5790a:Fluke5790A",
    "fluke-8508a": "fluke_8508a:Fluke8508A",
    "fluke-8558a": "multimeters:Fluke8588A",
    "fluke-8588a": "multimeters:Fluke8588A",
    "keithley-2182a": "keithley_2182a:Keithley2182A",
    "keithley-7001": "keithley_7001:Keithley7001",
    "keysight-33500b": "keysight_33600a:Keysight33600A",
    "keysight-33600a": "keysight_33600a:Keysight33600A",
    "keysight-34401a": "multimeters:Keysight34401A",
    "keysight-34420a": "keysight_34420a:Keysight34420A",
    "keysight-34460a": "multimeters:Keysight34470A",
    "keysight-34461a": "multimeters:Keysight34470A",
    "keysight-34465a": "multimeters:Keysight34470A",
    "keysight-34470a": "multimeters:Keysight34470A",
    "keysight-3458a": "keysight_3458a:Keysight3458A",
    "keysight-34970a": "keysight_34970a:Keysight34970A",
    "keysight-53230a": "keysight_53230a:Keysight53230A",
    "keysight-e4980a": "keysight_e4980a:KeysightE4980A",
    "manual-amplifier": "manual_amplifier:ManualAmplifier",
    "manual-switch": "by_hand:ManualSwitch",
    "manual-voltmeter": "by_hand:ManualVoltmeter",
    "metas-acdc-switch": "metas_switch:MetasSwitch",
    "numato-relay": "numato_relay:NumatoRelay",
    "omega-ithx": "omega_ithx:OmegaIthx",
    "operator": "operator_console:OperatorConsole",
    "pymeasure": "borrowed:PyMeasure",
    "qcodes": "borrowed:QCoDeS",
    "signal-recovery-7265": "signal_recovery_7265:SignalRecovery7265",
    "srs-sr830": "srs_lock_in:SR830",
    "srs-sr860": "srs_lock_in:SR860",
    "template": "template:Template",
    "vaisala-ptu300": "vaisala_ptu300:VaisalaPtu300",
    "voltage-amplifier": "voltage_amplifier:ManualVoltageAmplifier",
}


def built_in_driver(model: str) -> type[Driver]:
    """The class behind a station's `model`, to derive a mended driver from."""
    if model not in BUILT_IN:
        raise ValueError(f'there is no built-in driver "{model}"; {suggest(model, BUILT_IN)}')
    module, name = BUILT_IN[model].split(":")
    return getattr(import_module(f".{module}", __package__), name)
