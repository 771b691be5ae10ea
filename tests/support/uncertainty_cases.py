"""Small inputs on which an uncertainty is easily lost. The archives are of simulated runs."""

from pathlib import Path

CASES = Path(__file__).resolve().parents[1] / "analysis/uncertainty/cases"


def archives(case):
    return sorted((CASES / case).glob("*.h5"))


def said(document):
    return " | ".join(document["warnings"])
