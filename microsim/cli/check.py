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
    from microsim.analyses.specification.inputs import inputs, stated_inputs
    from microsim.model.checks.catalogue import CHECKS, acknowledged_as

    printed, model = model.warnings, microsim.check(model, **options)
    warn(warning for warning in model.warnings if warning not in printed)
    bases = Counter(row.basis for row in stated_inputs(model))
    show(model)
    print(f"  Inputs: {listing(f'{n} {_BASES[basis]}' for basis, n in bases.most_common())}")
    for warning in model.acknowledged:
        print(f"  {acknowledged_as(warning)}: {warning.cause} [{warning.code}]. {warning.remedy}")
    used = {(acknowledged_as(warning), warning.code) for warning in model.acknowledged}
    for place, reasons in model.scenario.acknowledge.items():
        codes = [code for code in CHECKS if (place, code) in used]
        for code in (
            set(reasons).difference(codes) if isinstance(reasons, dict) else [""] * (not codes)
        ):
            print(f"  Note: `acknowledge` has no warning to silence at {place} {code}".rstrip())
    meant: dict[str, dict[str, None]] = {}
    for warning in (warning for warning in model.warnings if warning.code):
        meant.setdefault(acknowledged_as(warning), {})[f"{warning.code}: WHY"] = None
    if meant:
        print("If you meant it, silence a warning by adding these lines, with your reason:")
        print("acknowledge:")
        for place, lines in meant.items():
            print(f"  {json.dumps(place, ensure_ascii=False)}:", *lines, sep="\n    ")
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
