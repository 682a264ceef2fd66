"""`check`."""

import json
from collections import Counter

import microsim
from microsim.cli.shared.options import OptionalOut
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.errors import listing
from microsim.runs.options import ModelOptions

_BASES = {
    "sourced": "with a source",
    "assumption": "assumed",
    "derived": "derived from others",
    "unsourced": "with no source",
}


@scenario_command(ModelOptions)
def check(model: "microsim.Model", options: ModelOptions, out: OptionalOut = None) -> None:
    """List every problem in a scenario, or summarise it if it has none.

    It also simulates 200 patients, to find faults that show only in their values. With --out it
    writes inputs.csv, which lists each input beside its source.
    """
    from microsim.analyses.base_case.inputs import inputs, stated_inputs

    printed, model = model.warnings, microsim.check(model, **options)
    warn(warning for warning in model.warnings if warning not in printed)
    bases = Counter(row.basis for row in stated_inputs(model))
    show(model)
    print(f"  Inputs: {listing(f'{n} {_BASES[basis]}' for basis, n in bases.most_common())}")
    for warning in model.acknowledged:
        print(f"  {warning.place.item}: {warning.cause}. {warning.remedy}")
    if places := dict.fromkeys(w.place.item for w in model.warnings if w.place.item):
        print("If you meant it, silence a warning by adding its place and reason to the scenario:")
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
