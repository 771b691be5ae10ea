"""The columns by which an exported table carries its run's state into a comparison or a drift fit."""

from .tables.reader import Table


def export_marks(table: Table) -> tuple[bool, list[str]]:
    """Whether any row is simulated, and the warnings that the rows call for."""
    simulated = bool(table.flags("simulated", default=False).any())
    warnings = [f"{table.path}: this table holds simulated results"] * simulated
    states = set(table.text("status", default="")) & {"interrupted", "failed", "running"}
    warnings += [
        f'{table.path}: a result comes from an unfinished run ("{state}")' for state in sorted(states)
    ]
    return simulated, warnings
