"""What a workbook calls the parts of a scenario that have no label of their own."""

from __future__ import annotations

from microsim.model import Model
from microsim.model.compile.branches import target_names
from microsim.model.labels import parameter_label, state_label, strategy_label
from microsim.scenario.document import KeyPath

_WORDS = {
    "costs": "cost of",
    "qalys": "QALYs",
    "on_entry": "on entry,",
    "on_transition": "one-off",
    "to": "share to",
    "steps": "from",
    "linear": "at",
    "immediate": "probability on entry",
    "hazard": "",
    "population": "",
    "probabilities": "share",
    "p": "share",
    "value": "",
}


def state_name(model: Model, process: str, state: str) -> str:
    """A state's label, or else its name as words."""
    if (label := state_label(model, process, state)) != state:
        return label
    return state[:1].upper() + state[1:].replace("_", " ")


def describe(model: Model, path: KeyPath) -> str:
    """The place of a value in plain words, such as "Sick, to Dead: hazard ratio"."""
    subject, rest = _subject(model, path)
    words = [
        _WORDS.get(key, key.replace("_", " ")) if isinstance(key, str) else str(key + 1)
        for key in rest
    ]
    if rest[:1] == ("costs",) and path[0] == "processes" and len(path) == len(rest) + 4:
        words[0] = "yearly cost of"
    text = ": ".join(filter(None, [subject, " ".join(filter(None, words))]))
    return text[:1].upper() + text[1:]


def _subject(model: Model, path: KeyPath) -> tuple[str, KeyPath]:
    """Whom a value is about, and the keys that are left."""
    match path:
        case ("discount", str(key), *rest):
            return f"Discount rate for {key}", tuple(rest)
        case ("parameters", str(name), *rest):
            return parameter_label(model, name), tuple(rest)
        case ("strategies", str(strategy), "set", str(name)):
            return f"{parameter_label(model, name)}, in {strategy_label(model, strategy)}", ()
        case ("strategies", str(strategy), *rest):
            return strategy_label(model, strategy), tuple(rest)
        case ("processes", str(process), "partitioned", str(state), *rest):
            return f"{state_name(model, process, state)} curve", tuple(rest)
        case ("processes", str(process), "states", str(state), *rest):
            subject = state_name(model, process, state)
            match rest:
                case ["transitions", int(number), *rest]:
                    spec = model.scenario.processes[process].states[state].transitions[number]
                    targets = [state_name(model, process, own) for own in target_names(spec.to)]
                    leads = f"to {' or '.join(targets)}" if len(targets) < 3 else "leaving"
                    return f"{subject}, {spec.name or leads}", tuple(rest)
                case ["events", str(event), *rest]:
                    return f"{subject}, {event.replace('_', ' ')}", tuple(rest)
            return subject, tuple(rest)
        case ("processes" | "population" | "outcomes", str(name), *rest):
            return name.replace("_", " "), tuple(rest)
    return "", path
