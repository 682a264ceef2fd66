"""`check`."""

import json
from collections import Counter

import microsim
from microsim.cli.shared.options import OptionalOut
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_saved
from microsim.errors import listing
from microsim.runs.options import ModelOptions


@scenario_command(ModelOptions)
def check(model: "microsim.Model", options: ModelOptions, out: OptionalOut = None) -> None:
    """List every problem in a scenario, or summarise it if it has none.

    It also simulates 200 patients, to find faults that show only in their values. With --out it
    writes inputs.csv, which lists each input beside its source.
    """
    from microsim.analyses.base_case.inputs import inputs, stated_inputs
    from microsim.units import duration

    bases = Counter(row.basis for row in stated_inputs(microsim.check(model, **options)))
    count = len(model.warnings)
    print(f"{model.name}: ready to run, with {count or 'no'} warning{'' if count == 1 else 's'}.")
    horizon, age = duration(model.horizon, model.scenario.time_unit), model.arms[0].end_age
    print(f"  Horizon: {horizon if age is None else f'age {age:g}'}")
    print(f"  Strategies: {listing(model.strategies, 20)}")
    for name, process in model.scenario.processes.items():
        print(f"  Process {name}: {listing(process.states, 20)}")
    print(f"  Inputs: {listing(f'{n} {basis}' for basis, n in bases.most_common())}")
    print(f"  Observed cohorts: {listing(f'{c.name} ({c.kind})' for c in model.cohorts) or 'none'}")
    for warning in model.acknowledged:
        print(f"  {warning.place.item}: {warning.cause}. {warning.remedy}")
    if places := dict.fromkeys(w.place.item for w in model.warnings if w.place.item):
        print("To silence a warning that is meant, give its place and the reason in the scenario:")
        print(
            "acknowledge:",
            *(f"  {json.dumps(p, ensure_ascii=False)}: WHY" for p in places),
            sep="\n",
        )
    if out:
        from microsim.report.result import Contents, publish

        show_saved(
            out,
            publish(
                out,
                "check",
                Contents(model.files.checksums, {"inputs": inputs(model)}, subject=model.name),
            ),
        )
