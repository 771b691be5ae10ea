"""The built-in sequences: each is the class `PROCEDURE` of its folder's procedure.py."""

from ..config.built_in import module_of, sequences_in
from .session import Procedure

BUILT_IN = sequences_in(__package__ or "", "procedure")


def built_in_sequence(name: str) -> type[Procedure]:
    if module := module_of(__package__ or "", "procedure", name):
        return module.PROCEDURE
    raise KeyError(name)
