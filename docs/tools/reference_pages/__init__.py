"""The generated pages of the reference, as plain Markdown."""

from reference_pages import commands, keys, python, warnings


def pages() -> dict[str, str]:
    """Each page's text, by the name of its file."""
    return {
        "commands.md": commands.page(),
        "python.md": python.page(),
        "scenario-keys.md": keys.scenario_page(),
        "warnings.md": warnings.page(),
        "panel-model-keys.md": keys.panel_model_page(),
        "study-keys.md": keys.study_page(),
    }
