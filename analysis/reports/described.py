"""What each method says of itself, sorted into a report's sections, and cut short if need be."""

from collections.abc import Mapping
from dataclasses import replace

from ..documents.document import Block, Heading, Notice, Paragraph, Plot, Table
from ..results import Evaluation
from .words import counted

_SECTIONS = ("results", "method", "diagnostics")  # a limit takes from the last first
_MOST_PLOTS, _WITH_DIAGNOSTICS = 40, 9  # diagnostics only fill a report up to the second
_MOST_BLOCKS, _MOST_ROWS, _MOST_NOTICES = 400, 200, 12


def sections(evaluation: Evaluation, plots: int | None = None) -> Mapping[str, list[Block]]:
    """`plots` replaces the usual limits on them."""
    found: dict[str, list[Block]] = {name: [] for name in _SECTIONS}
    for findings in evaluation.findings:
        section = "method"
        for block in findings.describe():
            section = block.section if isinstance(block, Heading) else section
            found[section].append(block)
    drawn = 0
    for name in _SECTIONS:
        usual = _WITH_DIAGNOSTICS if name == "diagnostics" else _MOST_PLOTS
        found[name] = _shortened(
            found[name], (usual if plots is None else plots) - drawn, name == "diagnostics"
        )
        drawn += sum(isinstance(block, Plot) for block in found[name])
    return found


def _shortened(described: list[Block], room: int, diagnostic: bool) -> list[Block]:
    """To `room` plots."""
    blocks: list[Block] = []
    others = plots = left_out = notices = 0
    for block in described:
        if isinstance(block, Plot):
            plots += 1
            blocks += [block] * (plots <= room)
        elif (others := others + 1) > _MOST_BLOCKS:
            notices += isinstance(block, Notice)
            kept = isinstance(block, Notice) and notices <= _MOST_NOTICES
            blocks += [block] * kept
            left_out += not kept
        elif isinstance(block, Table) and len(block.rows) > _MOST_ROWS:
            caption = f"{block.caption} The first {_MOST_ROWS} of {len(block.rows)} rows."
            blocks.append(replace(block, rows=block.rows[:_MOST_ROWS], caption=caption, totals=0))
        else:
            blocks.append(replace(block, level=2) if isinstance(block, Heading) else block)
    # A heading of plots goes with the last of them.
    emptied = diagnostic or plots > room
    following = [*blocks[1:], Heading("")] if blocks else []
    blocks = [
        block
        for block, after in zip(blocks, following, strict=True)
        if not (emptied and isinstance(block, Heading) and isinstance(after, Heading))
    ]
    if (more := plots - max(room, 0)) > 0:
        what = counted(more, "further diagnostic plot" if diagnostic else "further plot")
        blocks.append(
            Paragraph(f"Left out to keep this report short: {what}. nullpoint analyze --plots draws more.")
        )
    if left_out:
        blocks.append(
            Paragraph(f"To keep this report short, {left_out} further tables and paragraphs are left out.")
        )
    return blocks
