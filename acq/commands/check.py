"""`nullpoint check`."""

import sys

from ..terminal import JsonFlag, duration_text, print_blocks, print_json, warn
from .run_flags import CampaignFile, Sim, Trace


def command(
    campaign: CampaignFile, sim: Sim = False, trace: Trace = False, as_json: JsonFlag = False
) -> None:
    """Validate a campaign, estimate its duration and identify its instruments. Energises nothing."""
    from datetime import UTC, datetime

    from ...analysis.documents.document import Paragraph
    from ...analysis.inputs import age_warnings
    from ..planning.plan import load_plan
    from ..running.launch import connected, identify
    from ..running.simulation import Simulation
    from .run_console import instruments_table, outline

    plan = load_plan(campaign, sim)
    station, warnings = plan.setup.station, list[str]()

    def caution(text: str) -> None:
        warn(text)
        warnings.append(text)

    for name, standard in station.standards.items():
        if standard.due and standard.due < datetime.now(UTC).date():
            caution(f"the certificate of {name} was due on {standard.due}")
        for text in age_warnings(plan.setup, name, datetime.now(UTC).timestamp()):
            caution(text)
    if not as_json:
        calls, times = plan.calls(), ["At the start"]
        times += [f"After about {duration_text(each.after)}" for each in calls[1:]]
        lines = [f"{when}: {each.instruction}" for when, each in zip(times, calls, strict=False)]
        if hands := [
            name for name, driver in plan.drivers.items() if driver.by_hand and name != plan.operator
        ]:
            lines.append(f"Throughout: the operator works {' and '.join(hands)}.")
        print_blocks([outline(plan, sim), *map(Paragraph, lines)])
    simulation = Simulation(plan, None) if sim else None
    with connected(plan, simulation, "nullpoint check", sys.stderr if trace else None) as connections:
        identify(plan, connections)
    table = instruments_table(plan, connections)
    if plan.logger and plan.logger not in connections.identities:
        caution(f"{plan.logger} does not answer, so the room would not be logged")
    if as_json:
        for hazard in plan.hazards():
            warn(hazard)
        instruments = [dict(zip(table.header, row, strict=True)) for row in table.rows]
        print_json(
            {"simulated": sim or station.simulated, "duration": plan.duration(), "instruments": instruments}
            | {"hazards": plan.hazards(), "operator": [each._asdict() for each in plan.calls()]}
            | {"warnings": warnings}
        )
    else:
        print_blocks([table, Paragraph("\nReady to run. Nothing was energised.")])
