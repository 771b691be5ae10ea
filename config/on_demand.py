"""A package's public names, imported when first used, so that `--help` and the guard start quickly."""

from collections.abc import Callable, Collection, Sequence
from importlib import import_module


def on_demand(package: str, names: Collection[str], modules: Sequence[str]) -> Callable[[str], object]:
    """The package's `__getattr__`. Each name is taken from the first of `modules` that has it."""

    def find(name: str) -> object:
        for module in modules if name in names else ():
            if name in (found := vars(import_module(f".{module}", package))):
                return found[name]
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
