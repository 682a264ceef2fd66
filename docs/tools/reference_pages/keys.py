"""The pages that list the keys of a scenario, a panel model and a study file."""

from collections.abc import Iterator
from typing import Any, get_args

from microsim.estimation.panel.spec import AnySpec
from microsim.model import language
from microsim.model.ir.distributions import SAMPLERS
from microsim.registry.schema import StudyFile
from microsim.scenario.schema import Scenario
from microsim.scenario.schema.basics import Sourced, TableFile
from microsim.scenario.schema.keys import Key, introduction, keys_of, parts_of
from reference_pages.markdown import document, item, link, listed, prose

_COMMON = "Keys that many parts take"
_HOW_TO_READ = (
    "The brackets after a key say what it takes. A key may be left out unless it is marked as "
    "required. A mapping is written `{name: value}`, or with each entry on a line of its own."
)


def scenario_page() -> str:
    expressions = link("expression", "Expressions")
    opening = (
        "These are the keys of a [scenario file](../guides/scenarios.md). Each heading is also a "
        f"class in [Python](python.md), with the same keys as its fields. {_HOW_TO_READ} The last "
        f"section says what an {expressions} may hold."
    )
    parts = [opening, *_parts(Scenario), *_expressions()]
    return document("Scenario keys", "the scenario's schema", parts)


def panel_model_page() -> str:
    opening = (
        "These are the keys of the model file that [`fit panel`](../guides/panel-models.md) reads. "
        f"Its `kind` chooses one of three sets of keys. {_HOW_TO_READ}"
    )
    parts = [opening, *_parts(*get_args(AnySpec))]
    return document("Panel model keys", "the panel model's schema", parts)


def study_page() -> str:
    opening = (
        "These are the keys of the study file that [`registry`](../guides/registry.md) reads. "
        f"{_HOW_TO_READ}"
    )
    return document("Study file keys", "the study file's schema", [opening, *_parts(StudyFile)])


def _parts(*roots: Any) -> Iterator[str]:
    """A section for each class. The keys that most classes inherit are described once, last."""
    common, used = keys_of(Sourced) | keys_of(TableFile), set[str]()
    del common["file"]
    kinds = [*roots, *(kind for kind in parts_of(*roots) if kind not in roots)]
    for kind in kinds:
        keys = keys_of(kind)
        shared = [name for name, key in keys.items() if key == common.get(name)]
        used.update(shared)
        yield f"## {kind.__name__}"
        yield prose(introduction(kind))
        yield "Its keys are:"
        yield listed(_entry(name, key) for name, key in keys.items() if name not in shared)
        if shared:
            yield f"It also takes {', '.join(link(f'`{name}`', _COMMON) for name in shared)}."
    yield f"## {_COMMON}"
    yield listed(_entry(name, key) for name, key in common.items() if name in used)


def _entry(name: str, key: Key) -> str:
    takes = key.takes(lambda kind: link(kind.__name__, kind.__name__))
    notes = "; required" * key.required + "; only in a file" * (not key.in_python)
    return item(f"**`{name}`** ({takes}{notes})", key.description)


def _expressions() -> Iterator[str]:
    yield "## Expressions"
    yield prose(language.__doc__ or "")
    yield "### Clocks"
    yield listed(item(f"`{name}`", text) for name, text in language.CLOCK_NAMES.items())
    yield prose(language.ON_CLOCKS)
    yield "### Functions"
    yield listed(item(f"`{call}`", text) for call, text in language.FUNCTIONS.items())
    yield "### Random draws"
    yield prose(language.ON_DRAWS)
    yield listed(f"- `{name}({', '.join(draw.domains)})`" for name, draw in SAMPLERS.items())
