"""What reports and figures call things. Tables and commands keep to their names."""

from __future__ import annotations

from dataclasses import replace

from microsim.model.model import Model
from microsim.scenario.document import KeyPath


def strategy_label(model: Model, name: str) -> str:
    """A strategy's `label`, or else its name."""
    return getattr(model.scenario.strategies.get(name), "label", None) or name


def parameter_label(model: Model, name: str) -> str:
    """The label of a parameter or of any other input. Any other name is given back."""
    if name in model.scenario.parameters:
        return getattr(model.scenario.parameters[name], "label", None) or name
    return own.label if (own := model.named_inputs.get(name)) else name


def base_case_label(model: Model) -> str:
    """What an analysis calls the values from which it starts."""
    return "Changed inputs" if model.is_changed else "Base case"


def state_label(model: Model, process: str, name: str) -> str:
    """A state's `label`, or else its name."""
    states = getattr(model.scenario.processes.get(process), "states", {})
    return getattr(states.get(name), "label", None) or name


def with_labelled_strategies(model: Model) -> Model:
    """The same model with each strategy named by its label.

    It is only for writing about results. Change or run the model from which it was made.
    """
    scenario = model.scenario
    labels = {name: strategy_label(model, name) for name in scenario.strategies}
    if list(labels.values()) == list(labels):
        return model
    changes = {
        "strategies": {
            labels[name]: spec.model_copy(update={"label": None})
            for name, spec in scenario.strategies.items()
        },
        "compare": scenario.compare and [labels[name] for name in scenario.compare],
    }
    scenario = scenario.model_copy(update=changes)
    typed = (
        replace(s, arm=replace(s.arm, name=labels[s.arm.name])) for s in model.typed.strategies
    )
    chosen = model.variant.strategies
    variant = replace(
        model.variant,
        strategies=chosen and tuple(labels[name] for name in chosen),
        behind_labels={label: name for name, label in labels.items()},
    )
    copies: dict[KeyPath, KeyPath] = {
        ("strategies", label): ("strategies", name) for name, label in labels.items()
    }
    return replace(
        model,
        variant=variant,
        origins=model.origins.with_copies(copies),
        scenario=scenario,
        typed=replace(model.typed, scenario=scenario, strategies=tuple(typed), variant=variant),
        arms=tuple(replace(arm, name=labels[arm.name]) for arm in model.arms),
        cohorts=tuple(replace(c, strategy=labels[c.strategy]) for c in model.cohorts),
    )
