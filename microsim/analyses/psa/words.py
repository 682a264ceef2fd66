"""A probabilistic analysis in words and short tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from microsim.analyses.base_case import doubts
from microsim.analyses.base_case.group_words import Captioned
from microsim.analyses.base_case.words import heading, incremental_cells, levels
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.psa.evppi_words import rounded
from microsim.analyses.psa.tables import MOSTLY_NOISE, NOISE_SHARE, PsaTables
from microsim.analyses.research.regression import opportunity_loss
from microsim.errors import listing
from microsim.model.ir.streams import SOBOL
from microsim.model.labels import parameter_label
from microsim.numeric import Z95
from microsim.outcomes.decision import FEW_EVENTS
from microsim.outcomes.incremental import weights
from microsim.report.numbers import money, number, significant
from microsim.report.prose import counted

_NOTABLE = 0.02
"""The change that noise must make to a probability for the headline to give both."""
_ENOUGH_SOBOL_DRAWS = 100
"""With fewer, each scramble has so few points that its error is far from normal. At 40 draws, up to
18% of means lie beyond two standard errors, where Student's t for ten scrambles gives 8%."""
_NOISY = {"mostly noise": MOSTLY_NOISE, "partly noise": 0.2}
"""The shares of variance above which a range is marked. At 0.2, noise makes it 12% too wide."""
_NEARLY_ALL = 0.9
"""A larger share of noise is not given as a figure, since the rest is within its error."""


def headline(psa: PsaTables) -> str:
    model = psa.model
    opening = (
        f"The probabilistic sensitivity analysis made {psa.plan.draws:,} draws of {_scope(psa)}."
    )
    effect = model.effect
    if model.threshold is None or len(model.compared) < 2:
        row = psa.psa_summary.sort_values([effect.column, "strategy"]).iloc[-1]
        most = f", the {'most' if effect.sign > 0 else 'fewest'} of any strategy" * (
            len(model.arms) > 1
        )
        mean, *limits = (effect.sign * row[effect.column + end] for end in ("", "_lower", "_upper"))
        mark = _noise_mark(psa, row["strategy"], "qalys")
        return (
            f"{opening} On average, {row['strategy']} gives {number(mean)} {effect.name}{most} "
            f"(95% of draws: {number(min(limits))} to {number(max(limits))}"
            f"{mark and ', ' + mark.replace('noise', 'simulation noise')})."
        )
    choice = doubts.choice(psa._decision, "expected net benefit")
    return f"{opening} At {doubts.threshold(model)}, {choice}. {_how_sure(psa, model.threshold)}"


def _how_sure(psa: PsaTables, threshold: float) -> str:
    """Return sentences on how often the best strategy wins, and on the EVPI.

    They give figures without simulation noise only where that is small enough to be removed.
    """
    currency, benefit = psa.model.scenario.currency, psa._compared(qalys=threshold, cost=-1)
    is_noise, best = psa._is_mostly_noise(threshold, benefit), psa._best(benefit)
    clean = None if is_noise else psa._without_noise(threshold, benefit)
    quoted = benefit if clean is None else clean
    rounding = 1e-9 * np.abs(benefit).max()  # Equal strategies must stay equal once shrunk.
    raw, real = (np.mean(b[:, best] + rounding >= b.max(axis=1)) for b in (benefit, quoted))
    subject = "They are" if psa._decision.ties else "It is"
    share = f"{subject} the most cost-effective in {percent(raw)} of the draws"
    if abs(real - raw) >= _NOTABLE:
        share += f" (about {real:.0%} without simulation noise)"
    evpi = opportunity_loss(quoted).mean()
    worth, within = money(evpi, currency), ""
    if (error := psa._error(opportunity_loss(benefit))) > max(rounding, 0.005):
        value, shown = rounded(evpi, error)
        worth, within = f"{currency or ''} {value}".strip(), f" (standard error about {shown})"
    if is_noise:
        return (
            f"{share}, but the contenders' differences vary largely by simulation noise. So this "
            "analysis is too noisy to tell how sure the choice is, or the expected value of "
            f"perfect information (EVPI), which noise inflates to {worth} per patient. Run more "
            f"{doubts.more_patients(psa.model)} per draw."
        )
    upsets = _upsets(psa)
    rough = f" That is rough, as another strategy was best in only {counted(upsets, 'draw')}."
    rough *= 0 < upsets < FEW_EVENTS
    noise = "" if psa.plan.exact or clean is None else ", after removing simulation noise"
    return (
        f"{share}. The expected value of perfect information (EVPI) is "
        f"{'at most ' * (clean is None)}{worth} per patient{within}{noise}.{rough}"
    )


def cautions(psa: PsaTables) -> list[str]:
    """Return cautions about cycles, and about conclusions that too few draws leave in doubt."""
    return [*cycle_cautions(psa.model), *doubts.cautions(psa._decision, "draws")]


def _scope(psa: PsaTables) -> str:
    """Return a phrase for how many parameters were drawn, and which were held fixed.

    An answer that looks sure may only have had little left open. An expression is not called fixed,
    since it follows what it names. Nor is a parameter that strategies set.
    """
    scenario = psa.model.scenario
    fixed = [
        parameter_label(psa.model, name)
        for name in scenario.parameters
        if name not in psa.values
        and not (
            isinstance(scenario.value_of(name), str) or psa.model.typed.strategies_replacing(name)
        )
    ]
    drawn = counted(len(psa.values), "uncertain parameter")
    others = f", with {counted(len(fixed), 'other')} held fixed ({listing(fixed, 3)})"
    return drawn + others * bool(fixed)


def summary_cells(psa: PsaTables) -> pd.DataFrame:
    table = psa.psa_summary
    cells = {"Strategy": table["strategy"]}
    model, effect = psa.model, psa.model.effect
    for total, sign, shown in ((effect.column, effect.sign, number), ("cost", 1, money)):
        title = heading(model, total)
        limits = np.sort(sign * table[[f"{total}_lower", f"{total}_upper"]].to_numpy())
        cells[title] = levels(model, table, total)
        marks = (
            _noise_mark(psa, s, "cost" if total == "cost" else "qalys") for s in table["strategy"]
        )
        cells[f"{title}, 95% of draws"] = [
            f"{shown(a)} to {shown(b)}{mark and f' ({mark})'}"
            for (a, b), mark in zip(limits, marks, strict=True)
        ]
    return pd.DataFrame(cells)


def comparison_cells(psa: PsaTables) -> pd.DataFrame:
    """Format each mean increment with the range that holds 95% of the draws."""
    table, effect = psa.psa_comparisons, psa.model.effect
    headings = {effect.column: effect.added_heading, "cost": "Incremental cost"}
    if psa.model.threshold is not None:
        headings["nmb"] = "Incremental net benefit"
    rows: list[Any] = table.to_dict("records")
    cells = {
        title: [_interval(row, f"incremental_{m}") for row in rows] for m, title in headings.items()
    }
    return pd.DataFrame({"Strategy": table["strategy"], "Comparator": table["comparator"]} | cells)


def noise_in_ranges(psa: PsaTables) -> list[str]:
    """Return a sentence that explains the marks in `summary_cells`, if there are any."""
    model = psa.model
    if not any(_noise_mark(psa, s, total) for s in model.strategies for total in ("qalys", "cost")):
        return []
    return [
        "A range marked as noise overstates parameter uncertainty, because each draw also has "
        f"different simulated patients. More {doubts.more_patients(model)} per draw would narrow "
        "that range."
    ]


def _noise_mark(psa: PsaTables, strategy: str, total: str) -> str:
    """Return "mostly noise" or "partly noise" for the range of a strategy's total over the draws.

    It is empty if simulation noise is no more than a fifth of the variance between draws.
    """
    pick = weights(psa.model, strategy, **{total: 1})
    by_draw, noise = psa.totals.means @ pick, pick @ psa.totals.noise @ pick
    if by_draw.std() <= 1e-9 * abs(by_draw.mean()):
        return ""
    return next((mark for mark, share in _NOISY.items() if noise > share * by_draw.var(ddof=1)), "")


def group_grids(psa: PsaTables) -> Iterator[Captioned]:
    """Yield the tables of the scenario's own outcomes, and of the decision in each subgroup."""
    model = psa.model
    if model.scenario.outcomes:
        cells = []
        for row in psa.psa_outcomes.to_dict("records"):
            spec = model.scenario.outcomes[row["outcome"]]
            fall, rise = ("averted", "more") if spec.better == "lower" else ("less", "added")
            sign, change = (-1, fall) if row["incremental_value"] < 0 else (1, rise)
            gain = f"{_interval(row, 'incremental_value', sign)} {change}" * pd.notna(
                row["comparator"]
            )
            cells.append(
                (row["strategy"], spec.label or row["outcome"], _interval(row, "value"), gain)
            )
        against = f"Compared with {model.compared[0]}" if model.compared else ""
        table = pd.DataFrame(cells, columns=["Strategy", "Outcome", "Mean", against])
        yield (
            "Outcomes per patient, with the range that holds 95% of draws"
            + " (simulation noise widens these ranges)" * (not psa.plan.exact),
            table.iloc[:, : 3 + (len(model.compared) > 1)],
            2,
        )
    if len(model.compared) > 1 and len(table := psa.psa_subgroups):
        shown = incremental_cells(model, table)
        shown.insert(0, "Subgroup", table["subgroup"])
        caption = "Incremental analysis within each subgroup, from the means over draws"
        if model.threshold is not None:
            shown["Probability best"] = [percent(share) for share in table["probability"]]
            if not psa.plan.exact:
                caption += " (simulation noise pulls the probabilities towards each other)"
        yield doubts.explained(caption, shown), shown, 4


def _interval(row: Mapping[str, float], column: str, sign: int = 1) -> str:
    """Format a column's mean with its `_lower` to `_upper` in brackets, all times `sign`."""
    mean, *limits = (sign * row[column + end] + 0.0 for end in ("", "_lower", "_upper"))
    mean_text, low, high = (significant(x, 3) for x in (mean, *sorted(limits)))
    return f"{mean_text} ({low} to {high})"


def advice(psa: PsaTables) -> list[str]:
    """Return sentences on whether the patients and the draws are enough for the decision."""
    table, plan, more = psa.precision, psa.plan, doubts.more_patients(psa.model)
    # Of pairs that are equally noisy, the closest is named.
    table = table.loc[table["decides"].astype(bool)].sort_values("mean", key=abs)
    if "nmb" in set(table["measure"]):
        table = table[table["measure"] == "nmb"]
    if table.empty:
        return []
    if table["noise_sd"].isna().any():
        return [
            "Simulation noise cannot be measured with one patient, or one replication, per draw."
        ]
    sentences, patients = [], plan.patients * plan.replications
    if not plan.exact:
        row, needed = table.loc[table["noise_share"].idxmax()], table["patients_advised"].max()
        share = "nearly all" if row["noise_share"] > _NEARLY_ALL else percent(row["noise_share"])
        sentence = (
            f"Simulation noise is {share} of the variance between draws in {_measure(psa, row)}"
        )
        if needed > patients:
            sentence += (
                ", which flattens the acceptability curves and inflates the EVPI"
                * bool(row["comparator"])
                + f". To bring it under {NOISE_SHARE:.0%}, run {_rounded(needed / patients)} times "
                f"as many {more} per draw"
                # The advice is for errors that fall as 1 / sqrt(n). Sobol's fall faster.
                 + " (with Sobol sampling, fewer may do)" * plan.stratified
            )
        else:
            purpose = " to choose between the strategies" * bool(row["comparator"])
            sentence += f", so there are enough {more}{purpose}"
        sentences.append(sentence + ".")
    points = 100 * Z95 * np.sqrt(0.25 / plan.draws)
    error = (
        f"With {plan.draws:,} draws, each probability is accurate to about {points:.1f} percentage "
        "points or better, with 95% confidence."
    )
    row = table.loc[table["draws_advised"].idxmax()]
    if (needed := float(f"{row['draws_advised']:.2g}")) > plan.draws:
        currency = psa.model.scenario.currency if row["measure"] in ("cost", "nmb") else None
        now, then = (
            f"{currency or ''} {_rounded(row['mean_se'] * factor)}".strip()
            for factor in (1, np.sqrt(plan.draws / needed))
        )
        error += (
            f" About {_rounded(needed)} draws are advised. They would cut the standard error of "
            f"the mean {_measure(psa, row)} from about {now} to {then}."
        )
    if psa.model.sampling == SOBOL and plan.draws < _ENOUGH_SOBOL_DRAWS:
        error += (
            f" With under {_ENOUGH_SOBOL_DRAWS} Sobol draws, a mean is often further from the "
            "truth than its standard error suggests."
        )
    return [*sentences, error, *few_upsets(psa)]


def few_upsets(psa: PsaTables) -> list[str]:
    """Return a caution if another strategy beats the best in fewer than `FEW_EVENTS` draws.

    Only those draws add to the EVPI, so it and its standard error may then be much too small.
    """
    if psa.model.threshold is None or len(psa.model.compared) < 2:
        return []
    if (upsets := _upsets(psa)) >= FEW_EVENTS:
        return []
    draws = f"only {counted(upsets, 'draw')}" if upsets else "none of the draws"
    return [
        f"Another strategy is best in {draws}, so the EVPI and its standard error may be much "
        "too small. More draws would show whether they are."
    ]


def _upsets(psa: PsaTables) -> int:
    """Return in how many draws another strategy beats the best on average, at the threshold."""
    benefit = psa._compared(qalys=psa.model.threshold or 0.0, cost=-1)
    rounding = 1e-9 * np.abs(benefit).max()
    return int((benefit.max(axis=1) > benefit[:, psa._best(benefit)] + rounding).sum())


def percent(share: float) -> str:
    """Format a share as a percentage with one decimal, but never round it to 0 or to 100%."""
    text = f"{share:.1%}"
    if 0 < share < 1:
        return {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(text, text)
    return text


def _measure(psa: PsaTables, row: pd.Series) -> str:
    """Return what a row of the precision table is about, such as "incremental net benefit".

    Its strategies are named if the table could have meant others.
    """
    name = {"nmb": "net benefit", "cost": "cost"}.get(row["measure"], psa.model.effect.name)
    if not row["comparator"]:
        return name + f" for {row['strategy']}" * (len(psa.model.strategies) > 1)
    pair = " ({} against {})".format(*sorted([row["strategy"], row["comparator"]]))
    return f"incremental {name}" + pair * (len(psa.model.compared) > 2)


def _rounded(value: float) -> str:
    """Format a number to two significant figures, with no exponent."""
    return f"{float(f'{value:.2g}'):,.10f}".rstrip("0").rstrip(".")
