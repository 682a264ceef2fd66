"""Read a study file and check that its names and limits make sense together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from microsim.errors import InputError, Place, Problem, suggest
from microsim.registry.codes import CodeList, Pattern
from microsim.registry.schema import Rule, StudyFile
from microsim.scenario.document import MAX_BYTES, KeyPath, Origins, YamlNode
from microsim.scenario.files import Files, beside
from microsim.scenario.yaml_files import read_checked
from microsim.tables import decode, read_bytes

DEATH = "death"
PEOPLE = "people"
ALL = "all"
"""This value in a table's column marks the rows that combine the column's other values."""
_NO_AGE_LIMIT = 200


@dataclass(frozen=True)
class Study:
    path: Path
    spec: StudyFile
    lists: dict[str, CodeList]
    origins: Origins
    files: Files

    def place(self, *path: str | int) -> Place:
        return self.origins.place(path)

    @property
    def states(self) -> list[str]:
        return list(self.spec.states)

    @property
    def age_bounds(self) -> list[int]:
        """List the first age of each class, starting from the cohort's lowest age."""
        return self.bands(self.spec.age_classes)

    @property
    def too_old(self) -> int:
        """Give the first age at which nobody can join the cohort."""
        limit = self.spec.cohort.age.max
        return _NO_AGE_LIMIT if limit is None else limit + 1

    @property
    def never_reached(self) -> int:
        """Give an age that no member can reach, although they are followed beyond `too_old`."""
        period = self.spec.period
        return self.too_old + period.end.year - period.start.year + 1

    def bands(self, ages: Iterable[int]) -> list[int]:
        """List the cohort's lowest age, and those of `ages` that a member can go on to reach."""
        lowest = self.spec.cohort.age.min
        return [lowest, *sorted({age for age in ages if lowest < age < self.never_reached})]

    @property
    def categories(self) -> dict[str, str]:
        """Map each kind of record that has costs to its cost category."""
        records = self.spec.records
        return {name: r.category or name for name, r in records.items() if r.columns.cost}

    def lists_named(self, names: Iterable[str]) -> dict[str, CodeList]:
        return {name: self.lists[name] for name in names}


def load_study(path: str | Path) -> Study:
    """Read a study file, and raise one `InputError` with all the faults in its names and limits."""
    files = _TextFiles()
    spec, origins = read_checked(path, StudyFile, files)
    faults = [*_name_faults(spec), *_limit_faults(spec), *_repeated_files(spec, origins)]
    lists: dict[str, dict[str, tuple[Pattern, ...]]] = {name: {} for name in spec.code_lists}
    for name, kinds in spec.code_lists.items():
        for kind, codes in kinds.items():
            try:
                lists[name][kind] = tuple(map(Pattern.parse, codes))
            except ValueError as error:
                remedy = "Write a prefix as in 571.2, or a range as in 50.21-50.99."
                faults.append((("code_lists", name, kind), str(error), remedy))
    if faults:
        raise InputError(*(Problem(origins.place(at), *text) for at, *text in faults))
    return Study(Path(path), spec, dict(lists), origins, files)


def rules_in(rule: Rule, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Rule]]:
    """Give a rule and every rule inside it, each with its path of keys."""
    yield path, rule
    for key in ("any", "all"):
        for index, part in enumerate(getattr(rule, key)):
            yield from rules_in(part, (*path, key, index))
    for key in ("provided", "unless"):
        if part := getattr(rule, key):
            yield from rules_in(part, (*path, key))


class _TextFiles(Files):
    """Leaves every number as it was written, so that 070.54 and 571.20 need no quotes."""

    def document(self, path: Path, problems: list[Problem]) -> YamlNode:
        root = super().document(path, problems)  # First, because it enforces the size limits.
        if problems:
            raise InputError(*problems)
        text = decode(read_bytes(path, MAX_BYTES), str(path))[0].replace("\u00a0", " ")
        documents = YAML(typ="base", pure=True).load_all(text)
        written = next(document for document in documents if isinstance(document, dict))
        return _as_written(root, written | {"format": None})


def _as_written(node: YamlNode, written: Any) -> YamlNode:
    """Replace each number in a YAML tree by its text in `written`, the same tree untyped."""
    value = node.value
    if isinstance(value, dict) and isinstance(written, dict):
        value = {key: _as_written(child, written.get(key)) for key, child in value.items()}
    elif isinstance(value, list) and isinstance(written, list):
        value = [_as_written(*pair) for pair in zip(value, written, strict=True)]
    elif type(value) in (int, float) and isinstance(written, str):
        value = written
    return replace(node, value=value)


Fault = tuple[KeyPath, str, str]


def _unknown(path: KeyPath, what: str, names: Iterable[str], known: Iterable[str]) -> list[Fault]:
    known = list(known)
    return [(path, f"unknown {what} '{n}'", suggest(n, known)) for n in names if n not in known]


def _name_faults(spec: StudyFile) -> Iterator[Fault]:
    cohort, lists = spec.cohort, spec.code_lists
    kinds = dict.fromkeys(kind for records in spec.records.values() for kind in records.codes)
    for name, codes in lists.items():
        yield from _unknown(("code_lists", name), "kind of code", codes, kinds)
    timed = {("cohort", "exclude", name): rule for name, rule in cohort.exclude.items()}
    rules: dict[Any, Rule | None] = {("cohort", "index"): cohort.index, **timed}
    for start, whole in (rules | {("cohort", "treated"): cohort.treated}).items():
        for path, rule in rules_in(whole, start) if whole else ():
            yield from _unknown(path, "code list", rule.codes, lists)
            if sum(map(bool, (rule.codes, rule.any, rule.all))) != 1:
                yield (
                    path,
                    "a rule needs exactly one of codes, any and all",
                    "Give one of them. To combine rules, list them under `any` or `all`.",
                )
            elif rule.at_least > 1 and not rule.codes:
                yield path, "at_least counts days with `codes`", "Move it beside `codes`."
            elif rule.within_days and rule.at_least == 1:
                yield path, "within_days needs at_least", "Give `at_least: 2` or more."
    if cohort.washout:
        yield from _unknown(("cohort", "washout"), "code list", cohort.washout.codes, lists)
    claimed: set[str] = set()
    for number, (state, names) in enumerate(spec.states.items()):
        yield from _unknown(("states", state), "code list", names, lists)
        if state in (DEATH, ALL):
            yield ("states", state), f"the name '{state}' is reserved", "Rename or remove it."
        elif number and not names:
            yield ("states", state), "no code leads to this state", "Name its code lists."
        elif taken := [name for name in names if name in claimed]:
            cause = f"the code list '{taken[0]}' already leads to another state"
            yield ("states", state), cause, "Give each state its own lists."
        claimed.update(names)
    if PEOPLE in spec.records:
        yield ("records", PEOPLE), f"the name '{PEOPLE}' is reserved", "Rename these records."
    if ALL in (records.category or name for name, records in spec.records.items()):
        yield ("records",), f"the cost category '{ALL}' is reserved", "Give another `category`."
    yield from _unknown(("scenario", "utilities"), "state", spec.scenario.utilities, spec.states)
    if spec.synthetic:
        targets = spec.synthetic.states.values()
        yield from _unknown(("synthetic", "states"), "state", targets, spec.states)
    if charlson := spec.charlson:
        yield from _unknown(("charlson",), "kind of code", charlson.icd9 + charlson.icd10, kinds)
        if not (charlson.icd9 or charlson.icd10) or set(charlson.icd9) & set(charlson.icd10):
            cause = "it is unclear which codes are ICD-9-CM and which are ICD-10"
            yield ("charlson",), cause, "Name a kind of code under icd9 or icd10, not both."


def _repeated_files(spec: StudyFile, origins: Origins) -> Iterator[Fault]:
    """Find the records that list one file twice, however its path is spelled."""
    for name, source in spec.records.items():
        at = ("records", name, "file")
        paths = {beside(file, origins.place(at)).resolve() for file in source.file}
        if len(paths) < len(source.file):
            yield at, "a file is listed twice", "List it once."


def _limit_faults(spec: StudyFile) -> Iterator[Fault]:
    cohort, period = spec.cohort, spec.period
    if period.start >= period.end:
        yield ("period",), "the period does not end after it starts", "Correct the dates."
    elif max(cohort.dates.start or period.start, period.start) > min(
        cohort.dates.end or period.end, period.end
    ):
        yield ("cohort", "dates"), "no day of the period is in these limits", "Correct them."
    if cohort.age.max is not None and cohort.age.max < cohort.age.min:
        yield ("cohort", "age"), "max is below min", "Correct them."
    if spec.scenario.group == "untreated" and not cohort.treated:
        yield ("scenario", "group"), "no rule says who was treated", "Give `cohort.treated`."
    if {code.casefold() for code in spec.people.male} & {c.casefold() for c in spec.people.female}:
        yield ("people",), "one code means both male and female", "Give `male` and `female`."
    if standard := spec.standard:
        weights = standard.both or standard.male
        if bool(standard.both) == bool(standard.male) or set(standard.male) != set(standard.female):
            remedy = "Give `both`, or else `male` and `female` with the same ages."
            yield ("standard",), "the weights are incomplete", remedy
        elif cohort.age.min not in weights:
            cause = f"no band starts at the cohort's lowest age, {cohort.age.min}"
            yield ("standard",), cause, "Start a band at that age, or change `cohort.age.min`."
        elif not any(weight for age, weight in weights.items() if age >= cohort.age.min):
            yield ("standard",), "every weight is 0", "Give each band its population."
