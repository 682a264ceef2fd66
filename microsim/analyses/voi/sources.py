"""Draws that were made before: a finished PSA of the scenario, or the table of another tool."""

from __future__ import annotations

import json
import keyword
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from microsim.analyses.psa.api import Psa, named_groups, psa
from microsim.analyses.psa.tables import PsaTables
from microsim.analyses.research.regression import Regression, TableRegression, draws_needed
from microsim.errors import InputError, Place, Problem, listing
from microsim.model import Model
from microsim.model.compile.names import RESERVED
from microsim.model.compile.syntax import GRAMMAR_WORDS
from microsim.model.fingerprint import fingerprint
from microsim.model.loading import as_model
from microsim.numeric import Floats
from microsim.outcomes import TOTALS
from microsim.runs.options import LongRunOptions
from microsim.runs.plan import Plan, run_settings
from microsim.runs.totals import DrawTotals, draw_parameters
from microsim.scenario.schema import Scenario
from microsim.tables import Table, read_table

_RECHECKED = 0.02
"""This share of a finished PSA's draws, and at least ten, are simulated again as a check."""
_WORDS = {"cost": "costs?", "effect": "qalys?|effects?|effectiveness"}
_HEADINGS = {
    kind: re.compile(rf"(?:{words})[\W_]+(.+)|(.+?)[\W_]+(?:{words})", re.IGNORECASE)
    for kind, words in _WORDS.items()
}
_INCREMENT = re.compile(
    r"(?<![a-z])(inc|incr|incremental|delta|diff|difference|vs|versus)(?![a-z])", re.IGNORECASE
)
_RESULT = re.compile(
    r"(?<![a-z])(i?nmb|i?nhb|inb|icer|net.?(monetary.|health.)?benefit)(?![a-z])", re.IGNORECASE
)
_DISCOUNTED = re.compile(r"(?<![a-z])(un)?disc(ounted)?(?![a-z])")
_AGAIN = "Otherwise run the PSA again."


def _totals(model: Model, effects: Floats, costs: Floats, noise: float) -> DrawTotals:
    """Return `DrawTotals` from effects and costs, each by draw and strategy.

    Life-years are not needed, and are 0. `noise` fills the Monte Carlo covariance: it is 0 to take
    the draws as exact, or NaN if it is not known.
    """
    by_total = {"life_years": np.zeros_like(costs), "qalys": effects, "cost": costs}
    means = np.stack([by_total[total] for total in TOTALS], axis=2).reshape(len(costs), -1)
    return DrawTotals(model, means, np.full((means.shape[1],) * 2, noise), 2, np.inf, np.empty(0))


@dataclass(frozen=True, eq=False)
class SavedDraws(PsaTables):
    """A PSA that was read from its folder.

    Its simulation noise was not saved, so its table `evpi` is read and not worked out again.
    """

    saved_evpi: pd.DataFrame

    @property
    def evpi(self) -> pd.DataFrame:
        return self.saved_evpi


def finished(model: Model, done: Psa | str | Path, options: LongRunOptions) -> PsaTables:
    """Return the draws of a finished PSA. Raises `InputError` unless they are this model's.

    The models' fingerprints must agree. But a PSA from an earlier release has none, and no
    fingerprint covers a Python function. So the parameters are also drawn again, and the first
    draws are simulated again.
    """
    place = Place(item="psa") if isinstance(done, Psa) else Place(str(done))
    record = done.manifest if isinstance(done, Psa) else _manifest(Path(done))
    keys = ["seed", "replications", "sampling", "engine"]
    keys += [] if model.scenario.arrivals else ["patients"]
    same = {key: record[key] for key in keys} | {k: options.get(k) for k in ("jobs", "progress")}
    draws = record["draws"]
    again = psa(model, min(draws, max(10, int(_RECHECKED * draws))), **cast(LongRunOptions, same))
    model, plan = again.model, replace(again.plan, draws=draws)
    values, columns = draw_parameters(model, draws, plan.seed), [model.effect.column, "cost"]

    def table(name: str) -> Table:
        return read_table(
            getattr(done, name) if isinstance(done, Psa) else Path(done) / f"{name}.csv",
            decimal=".",
        )

    def refuse_unless(agrees: bool, what: str) -> None:
        if not agrees:
            cause = f"this PSA is not of the scenario as it stands now, since {what} differ"
            raise InputError.at(place, cause, f"Give any --set or --inputs that it had. {_AGAIN}")

    def close(a: Floats, b: Floats) -> bool:
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-8, atol=1e-11 * np.abs(b).max())

    drawn, results = table("parameter_draws"), table("draws")
    refuse_unless(record["strategies"] == list(model.strategies), "the strategies")
    refuse_unless(set(drawn.header[1:]) == set(values), "the uncertain parameters")
    drawn = replace(drawn, header=drawn.header[1:], cells=drawn.cells[1:])
    refuse_unless(all(close(drawn.numbers(n), v) for n, v in values.items()), "the parameter draws")
    refuse_unless(columns[0] in results and len(results) == draws * len(model.arms), "the results")
    effects, costs = (results.numbers(column) for column in columns)
    for column, saved in zip(columns, (effects, costs), strict=True):
        repeated = again.draws[column].to_numpy()
        refuse_unless(close(saved[: len(repeated)], repeated), "the simulated results")
    refuse_unless(record.get("model", fingerprint(model)) == fingerprint(model), "the inputs")
    if isinstance(done, Psa):
        return PsaTables(model, plan, values, replace(done.totals, model=model), again.groups)

    compared = tuple(dict.fromkeys(table("acceptability").text("strategy")))
    refuse_unless(set(compared) == set(model.compared), "the compared strategies")
    curve = table("evpi")
    figures = (name for name in curve.header if name != "mostly_noise")
    evpi = pd.DataFrame({name: curve.numbers(name, allow_missing=True) for name in figures})
    if "mostly_noise" in curve:  # An earlier release did not write it.
        evpi["mostly_noise"] = [cell.casefold() == "true" for cell in curve.text("mostly_noise")]
    if model.threshold not in set(evpi["threshold"]):
        cause = f"this PSA did not work out the EVPI at a threshold of {model.threshold:,g}"
        raise InputError.at(place, cause, f"Take a threshold from its evpi.csv. {_AGAIN}")
    totals = _totals(model, effects.reshape(draws, -1), costs.reshape(draws, -1), np.nan)
    return SavedDraws(model, plan, values, totals, again.groups, evpi)


def _manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest of the latest PSA that `psa` or `report` wrote into the folder."""
    found = []
    for file in (folder / "manifests" / "psa.json", folder / "manifests" / "report.json"):
        try:
            record = json.loads(file.read_text("utf-8"))
            record = record.get("psa", record)
            found += [(record["created"], record)] * ("draws" in record)
        except (OSError, ValueError, KeyError, AttributeError):
            continue
    if not found:
        remedy = "Give the --out folder of `psa` or `report`, or the folder psa within `voi`'s."
        raise InputError.at(Place(str(folder)), "this folder holds no finished PSA", remedy)
    return dict(max(found, key=lambda dated: dated[0])[1])


@dataclass(frozen=True, eq=False)
class OutsideDraws(PsaTables):
    """Another tool's PSA. Its `model` is a stand-in, with the right names but nothing to run."""

    table: Table
    columns: Mapping[str, Sequence[str]]
    """Each strategy's columns of costs and of effects."""
    warnings: tuple[Problem, ...]

    @cached_property
    def _regression(self) -> Regression:
        outcomes = self._compared(qalys=1), self._compared(cost=1)
        return TableRegression(self.values, *outcomes, self.plan.seed)


def outside(
    table: Table, strategies: Mapping[str, Sequence[str]] | None, threshold: float, seed: int | None
) -> OutsideDraws:
    """Read a PSA from a table that has a row for each draw.

    `strategies` names each one's columns of costs and effects, which are otherwise found by their
    headings. The other numeric columns are the parameters, unless they number the draws or were
    worked out from the results.
    """
    columns, doubts = (dict(strategies), []) if strategies else _paired(table)
    for name, pair in columns.items():
        place = Place(item=f"strategy {name}")
        if isinstance(pair, str) or len(pair) != 2 or _is_swapped(*pair):
            remedy = "Name its column of costs, and then that of effects."
            raise InputError.at(place, "this is not two columns in that order", remedy)
        if "daly" in (heading := pair[1].casefold()) and "avert" not in heading:
            cause = f"more of an effect must be better, and '{pair[1]}' seems to hold DALYs"
            raise InputError.at(place, cause, "Give their negatives, as DALYs averted.")
    if len(columns) < 2:
        cause = (
            f"the columns ({listing(table.header)}) do not give two strategies' costs and effects"
        )
        remedy = (
            "Give a row for each draw, with headings such as cost_NAME and qalys_NAME, or name "
            "each strategy's columns with --strategy NAME=COSTS,EFFECTS."
        )
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    if len(table) < (fewest := draws_needed(4)):
        cause = f"{len(table)} draws are too few to value information"
        raise InputError.at(Place(table.file), cause, f"Give at least {fewest}, and better 1,000.")
    costs, effects = (np.array([table.numbers(p[i]) for p in columns.values()]).T for i in (0, 1))
    values, parameters = dict[str, Floats](), dict[str, Any]()
    for heading in table.unused:
        if table.missing(heading).all() or not table.holds_numbers(heading):
            continue
        column, name = table.numbers(heading), _as_name(heading)
        is_increment = _INCREMENT.search(heading) and _is_difference(column, np.c_[costs, effects])
        if is_increment or _RESULT.search(heading):
            continue  # It was worked out from the costs and effects.
        if np.array_equal(np.sort(column) - column.min(), np.arange(len(column))):
            continue  # It numbers the draws.
        if name in parameters:
            cause = f"two columns would both be the parameter '{name}'"
            raise InputError.at(Place(table.file, table.header_line), cause, "Rename one.")
        parameters[name] = {"value": float(column.mean() if np.ptp(column) else column[0])}
        parameters[name] |= {"label": heading}
        values |= {name: column} if np.ptp(column) else {}
    scenario = {
        "name": Path(table.file).name,
        "horizon": 1,
        "parameters": parameters,
        "processes": {"of the table": {"start": "alive", "states": {"alive": {}}}},
        "strategies": {name: {} for name in columns},
    }
    model = as_model(Scenario.model_validate(scenario), {"threshold": threshold})
    return OutsideDraws(
        model,
        Plan(1, 1, run_settings(model, {"seed": seed}).seed, "cohort", 1, draws=len(table)),
        values,
        _totals(model, effects, costs, 0.0),
        named_groups(list(values), values),
        table,
        columns,
        (*table.warnings, *doubts),
    )


def _paired(table: Table) -> tuple[dict[str, Sequence[str]], list[Problem]]:
    """Return each strategy's column of costs and of effects, as their headings pair them.

    It also returns a warning about any column of QALYs that has no partner. Raises `InputError` if
    the headings can be read in more than one way.
    """
    found: dict[str, dict[str, list[str]]] = {kind: {} for kind in _HEADINGS}
    names: dict[str, str] = {}
    for heading in table.header:
        for kind, pattern in _HEADINGS.items():
            if match := pattern.fullmatch(heading):
                name = (match[1] or match[2]).strip("()[] ")
                found[kind].setdefault(names.setdefault(name.casefold(), name), []).append(heading)
    place, remedy = Place(table.file, table.header_line), "Use --strategy NAME=COSTS,EFFECTS."
    costs, effects = found.values()
    pairs: dict[str, Sequence[str]] = {n: costs[n] + effects[n] for n in costs if n in effects}
    for name, pair in pairs.items():
        if len(pair) > 2:
            cause = f"the strategy '{name}' has too many columns ({listing(pair)})"
            raise InputError.at(place, cause, remedy)
    pairs = _only_strategies(table, pairs, place, remedy)
    if len({match and match[0] for match in map(_DISCOUNTED.search, map(str.lower, pairs))}) > 1:
        cause = f"the columns mix discounted and undiscounted results ({listing(pairs)})"
        raise InputError.at(place, cause, remedy)
    # A parameter is often called cost_of_something, but seldom qalys_of_something.
    lone = [h for n in effects.keys() - costs for h in effects[n] if "qaly" in h.casefold()]
    lone = [heading for heading in lone if not _INCREMENT.search(heading)]
    cause = f"no column of costs matches {listing(sorted(lone))}, so no strategy was read from that"
    return pairs, [Problem(place, cause, f"If one was meant, rename it. {remedy}")] * bool(lone)


def _only_strategies(
    table: Table, pairs: dict[str, Sequence[str]], place: Place, remedy: str
) -> dict[str, Sequence[str]]:
    """Return the pairs of columns without those that are the difference of two others.

    Raises `InputError` for a remaining pair that may still be no strategy: its name suggests an
    increment, or its mean effect is far from the others', as for the parameters cost_drug and
    effect_drug.
    """
    values = {name: [*map(table.aside().numbers, pair)] for name, pair in pairs.items()}
    for name in sorted(values, key=lambda name: abs(values[name][1].mean())):
        others = np.array([own for other, own in values.items() if other != name])
        if len(others) > 1 and all(_is_difference(values[name][k], others[:, k].T) for k in (0, 1)):
            del values[name]
    means = {name: abs(effects.mean()) for name, (_, effects) in values.items()}
    for name, mean in means.items():
        rest = [own for other, own in means.items() if other != name]
        agree = len(rest) > 1 and max(rest) < 1.5 * min(rest)
        is_odd = agree and not min(rest) / 3 < mean < 3 * max(rest)
        # One that is both dearer and far worse cannot change any value, whatever it is.
        is_dear = values[name][0].mean() == max(costs.mean() for costs, _ in values.values())
        if _INCREMENT.search(name) or (is_odd and not (is_dear and mean < min(rest))):
            cause = f"{' and '.join(pairs[name])} may not be one strategy's totals"
            raise InputError.at(place, cause, remedy)
    return {name: pairs[name] for name in values}


def _is_difference(column: Floats, totals: Floats) -> bool:
    """Return whether `column` is one varying column of `totals` less another.

    It may be out by 2% of its standard deviation, since the table may have been rounded.
    """
    varying = totals.T[np.ptp(totals, axis=0) > 0]
    allowed = 0.02 * column.std()
    return any(abs(a - b - column).max() <= allowed for a, b in permutations(varying, 2))


def _is_swapped(costs: str, effects: str) -> bool:
    """Return whether the headings suggest that the column of effects was named first."""
    return all(
        re.search(_WORDS[other], heading, re.I) and not re.search(_WORDS[own], heading, re.I)
        for heading, own, other in ((costs, "cost", "effect"), (effects, "effect", "cost"))
    )


def _as_name(heading: str) -> str:
    """Return a heading as a name that an expression can use, with _ for other characters."""
    name = "_".join(re.findall(r"\w+", unicodedata.normalize("NFKC", heading)))
    taken = name in (*RESERVED, *GRAMMAR_WORDS) or keyword.iskeyword(name)
    return ("" if name.isidentifier() else "_") + name + "_" * taken
