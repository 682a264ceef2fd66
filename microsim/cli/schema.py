"""`schema`."""

import json
from pathlib import Path

from microsim.cli.shared.app import app
from microsim.cli.shared.options import OptionalOut
from microsim.cli.shared.terminal import show_saved


@app.command()
def schema(out: OptionalOut = None) -> None:
    """Give the JSON Schema with which an editor completes and explains scenario keys.

    It is printed, or with --out written to scenario.schema.json. For an editor that uses the YAML
    language server, begin the scenario with the line `# yaml-language-server:
    $schema=scenario.schema.json`.
    """
    from microsim.report.result import Contents, publish
    from microsim.scenario.schema.json_schema import scenario_schema

    text, name = json.dumps(scenario_schema(), indent=1), "scenario.schema.json"
    if out is None:
        print(text)
        return

    def write(folder: Path) -> None:
        (folder / name).write_text(text + "\n", "utf-8")

    show_saved(out / name, publish(out, "schema", Contents(write=write)))
