"""Named benches. `preset` in a bench file gives these keys to every part that does not set them itself."""

from collections.abc import Mapping

_REFERENCE_CONVERTER = {"temperature_coefficient": "0 /K"}  # the rest of that bench is the defaults
_ORDINARY_CONVERTER = {
    "nonlinear_loss": "1 %",
    "flicker": 0.2e-6,
}

# By preset, then by the kind of part. The sizes are estimates: none is fitted to a real bench.
PRESETS: Mapping[str, Mapping[str, Mapping[str, object]]] = {
    "reference": {
        "multijunction": _REFERENCE_CONVERTER,
        "single junction": _REFERENCE_CONVERTER,
        "electronic": _REFERENCE_CONVERTER,
        "meter": {"noise": "7 nV", "overhead": "0.07 s", "cycle": "0.08 s"},
    },
    "ordinary": {
        "multijunction": {
            **_ORDINARY_CONVERTER,
            "bead_time_constant": "0.03 s",
            "mounts": [
                {"size": "0.5 %", "time_constant": "6 s"},
                {"size": "0.5 %", "time_constant": "120 s"},
            ],
            "temperature_coefficient": "-5e-4 /K",  # -1e-3 of the output
        },
        "single junction": {
            **_ORDINARY_CONVERTER,
            "bead_time_constant": "0.2 s",
            "mounts": [{"size": "1 %", "time_constant": "8 s"}, {"size": "1 %", "time_constant": "200 s"}],
            "temperature_coefficient": "-5.6e-4 /K",
            "thomson": "3 µV/V",
        },
        "electronic": {"flicker": 0.2e-6},
        "meter": {
            "noise": "7 nV",
            "overhead": "0.07 s",
            "cycle": "0.08 s",
            "autozero": True,
            "aperture_jitter": "5 ms",
        },
        "source": {"ac_load_step": "50 µV/V", "dc_load_step": "5 µV/V"},
        "switch": {"gaps": {"ac": "10 ms", "dc": "13 ms"}, "bounce": "0.3 ms"},
        "room": {"temperature_swing": "0.1 K", "period": "15 min"},
    },
}
