"""The field's usual names for a column, beside the one that the manual uses."""

from collections.abc import Mapping, Sequence

from .cells import Header, column_key

Names = Mapping[str, Sequence[str]]  # by the manual's name, its other names as `column_key` spells them

# These mean the same in any table. A kind of table adds its own.
USUAL: Names = {
    "u": ("standard_uncertainty", "combined_standard_uncertainty", "std_uncertainty", "std._uncertainty"),
    "U": ("expanded_uncertainty", "exp._uncertainty", "expanded_unc.", "expanded_U"),
    **{
        f"u_{kind}": (
            f"u{kind}",
            f"type_{kind}",
            f"u_type{kind}",
            f"u_type_{kind}",
            f"type_{kind}_uncertainty",
        )
        for kind in "ab"
    },
    "k": ("coverage_factor", "k_factor", "coverage_factor_k", "coverage_factor,_k"),
    "dof": (
        *("degrees_of_freedom", "effective_degrees_of_freedom", "d.o.f.", "dof_eff"),
        *("eff._degrees_of_freedom", "deg._of_freedom", "effective_dof", "eff._dof", "freiheitsgrade"),
        *(f"{letter}{joint}eff" for letter in ("ν", "v", "nu") for joint in ("_", "")),
    ),
    "coverage_probability": ("confidence_level", "level_of_confidence", "confidence"),
}


def column_keys(headers: Sequence[Header], names: Names | None = None) -> list[set[str]]:
    """What each column answers to, such as #3. Another name counts only where no column has the manual's."""
    keys = [{column_key(each.text), column_key(each.name), f"#{at}"} for at, each in enumerate(headers, 1)]
    written = set[str]().union(*keys)
    for key, others in (*USUAL.items(), *(names or {}).items()):
        if key not in written:
            spelled = set(map(column_key, others))
            for header, own in zip(headers, keys, strict=True):
                # A bare "uncertainty" may be either kind, but one with its k is not in doubt.
                if own & spelled or (key == "U" and header.k and own & {"uncertainty", "unc", "unc."}):
                    own.add(key)
    return keys
