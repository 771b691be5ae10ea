import statistics

import numpy as np
import pytest
from support.capacitors import START, Run, write_example

from nullpoint.analysis.capacitance.series import BETWEEN, series_mean
from nullpoint.analysis.documents.document import Table

WEEK = {
    "standards": ["C10-A"],
    "frequencies": ["1 kHz"],
    "repeats": 3,
    "schedule": {"every": "24 h", "times": 7},
}


@pytest.mark.parametrize("drift", [0, 0.1])
def test_a_week_gives_its_mean_and_the_certificate_does_not_average_down(tmp_path, drift):
    planted = {"deviation": 2e-6, "drift": f"{drift} µF/F/day", "since": START["start"].date()}
    campaign = write_example(tmp_path, "capacitance-meter", WEEK, top={"room": {"interval": "6 h"}})
    run = Run(campaign, START | {"standards": {"C10-A": planted}})
    days = run.evaluation.results
    mean = series_mean(days)
    assert mean.value == pytest.approx(2 + drift * (3 + 1 / 3), abs=0.04)
    parts = {each.name: each.u for each in mean.components}
    assert (parts["Certificate of C10-REF"], parts["Meter's linearity"]) == pytest.approx(
        (0.05, 0.02 / 3**0.5), 1e-3
    )
    own = np.linalg.norm([each.u_a for each in days]) / 7
    assert mean.u_a == pytest.approx(max(own, statistics.stdev(each.value for each in days) / 7**0.5), 1e-3)
    assert BETWEEN in parts or not drift
    means, budget, *_ = (each for each in run.evaluation.findings[0].describe() if isinstance(each, Table))
    assert means.rows[0][:4] == ["C10-A", "1 kHz", "2027-01-11 to 2027-01-17", "7"]
    assert (
        float(means.rows[0][4]) == pytest.approx(mean.value, abs=0.005) and budget.rows[-1][0] == "Combined"
    )
