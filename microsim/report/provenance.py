"""The section of a report from which its run can be repeated."""

from typing import Any

import pandas as pd

from microsim.model import Model
from microsim.report.page import Block, Grid
from microsim.runs.plan import Plan
from microsim.runs.run import Run


def provenance(run: Run) -> list[Block]:
    """The seed, size, engine, files and versions, as a table."""
    return provenance_of(run.model, run.plan, run.manifest)


def provenance_of(model: Model, plan: Plan, manifest: dict[str, Any]) -> list[Block]:
    """The table of `provenance`, for work that was not a single run."""
    engine = plan.engine
    if plan.replayed:
        engine += f"; {plan.replayed} patients per strategy replayed in SimPy gave the same events"
    size = f"{plan.replications:,}" + (
        "" if model.scenario.arrivals else f" of {plan.patients:,} patients per strategy"
    )
    rows = [
        *([("Seed", str(plan.seed)), ("Replications", size)] if not plan.exact else []),
        *([("Sampling", "Sobol, scrambled anew in each replication")] if plan.stratified else []),
        ("Engine", engine),
        *(("Input set", name) for name in manifest["inputs"]),
        *(("Python process", name) for name in manifest["python_processes"]),
        *((f"Set {name}", str(value)) for name, value in manifest["set"].items()),
        *((file["name"], f"SHA-256 {file['sha256']}") for file in manifest["files"]),
        ("Versions", ", ".join(f"{name} {v}" for name, v in manifest["versions"].items())),
        ("Run at", manifest["created"]),
    ]
    return [Grid(pd.DataFrame(rows, columns=["Item", "Value"]), text_columns=2)]
