"""Find each sex's rows and columns in a life table, however its publisher laid it out."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.tables import Table
from microsim.tables.cells import code, narrow

MEASURES = ("qx", "mx", "lx")
_SEXES = {
    **dict.fromkeys(["male", "males", "m", "men", "man"], "male"),
    **dict.fromkeys(["female", "females", "f", "women", "woman"], "female"),
    **dict.fromkeys(["all", "total", "both", "both sexes", "persons"], "all"),
}
_HEADINGS = {  # Matched against a heading's words, without spaces and without any word for a sex.
    "age": r"[xy]|(exact|start)?age(x|s|(in)?years?|group|band|interval|range|start|from)*",
    "qx": r"[n15]?qx?|probabilityof(dying|death).*|deathprobability.?",
    "mx": r"[n15]?mx|(central)?(death|mortality)rate|hazard",
    "lx": r"lx|survivors|numbersurviving.*|numberoflives.?",
    "ex": r"ex|expectationoflife.*|lifeexpectancy.*",
}
_SYMBOLS = {"qx": r"n?q\(?x\)?", "mx": r"n?[mM]\(?x\)?", "lx": r"l\(?x\)?"}
_OF_WOMEN = re.compile(r"(n?[qml]|e)y")
"""Actuaries write a man's age as x and a woman's as y."""
_YEAR = re.compile(r"(?:^x)?(?<!\d)((?:1[89]|2[01])\d\d(?:-\d{4}|-\d\d)?)(?!\d)")
"""R puts an X before a heading that starts with a digit."""
_DERIVED = {
    *("se", "sd", "ci", "cl", "var", "lower", "upper", "low", "high", "lcl", "ucl"),
    *("log", "px", "raw", "crude", "smoothed", "per"),
}
_VALUE = "value"
"""The heading of a column that does not say which measure it holds."""


def by_sex(
    table: Table, year: str | None, measure: str | None
) -> tuple[dict[str, Table], list[Problem]]:
    """Each sex's table of age and some of qx, mx, lx and ex, under "male", "female" or "all".

    With them come warnings of columns that are not read, and may be another sex's.
    """
    table, measure = _of_measure(_of_year(_in_words(table), year), measure)
    meanings = [_meaning(table, index) for index in range(len(table.header))]
    over = _over(table, meanings)
    sexes = [_sex_in(name) or above for name, above in zip(table.header, over, strict=True)]
    bare = [
        bool(sex) or code(name) == _VALUE for name, sex in zip(table.header, sexes, strict=True)
    ]
    if not set(meanings) & set(MEASURES) and any(bare):
        measure = measure or _measure_in_title(table)
        meanings = [
            meaning or (measure if plain else None)
            for meaning, plain in zip(meanings, bare, strict=True)
        ]
    wanted = [measure] if measure else MEASURES
    measured = [index for index, meaning in enumerate(meanings) if meaning in wanted]
    if "age" not in meanings or not measured:
        cause = f"no column holds {'age' if measured else ' or '.join(wanted)}"
        remedy = f"The columns are {listing(table.header, 15)}. Name them age, and qx, mx or lx."
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)

    if any(sexes[index] for index in measured):
        shared, parts = [i for i, m in enumerate(meanings) if m == "age" and not sexes[i]], {}
        for sex in dict.fromkeys(sexes[index] for index in measured):
            own = [index for index, other in enumerate(sexes) if other == sex]
            aged = any(meanings[index] == "age" for index in own)
            parts[sex or "all"] = _in_blocks(table, meanings, own if aged else sorted(own + shared))
    else:
        rows, columns = _sex_of_rows(table), list(range(len(sexes)))
        parts = {
            sex: _in_blocks(table.select(rows == sex), meanings, columns)
            for sex in np.unique(rows).tolist()
        }
    return parts, _second_columns(table, meanings) if len(parts) == 1 else []


def _second_columns(table: Table, meanings: list[str | None]) -> list[Problem]:
    """A warning of an unread column that may hold the other sex's figures.

    A heading such as qx.1 or qx_w beside qx may be all that marks it.
    """
    for name, meaning in zip(table.header, meanings, strict=True):
        words = re.findall(r"[^\W\d_]+", name.casefold())
        held = next((each for each in MEASURES if each in words and each in meanings), None)
        derived = name[0].isdigit() or len(words) > 2 or _DERIVED.intersection(words)
        if held and not (meaning or derived or "Lx" in name):
            cause = f"the column '{name}' is not read, so everyone gets the same {held}"
            remedy = f"If it is for one sex, name the columns {held}_male and {held}_female."
            return [Problem(Place(table.file, table.header_line), cause, remedy)]
    return []


def _in_words(table: Table) -> Table:
    """The table with an actuary's qx and qy headed "male qx" and "female qx", and so lx, mx, ex."""
    symbols = ["".join(_words(name)) for name in table.header]
    womens = {symbol for symbol in symbols if _OF_WOMEN.fullmatch(symbol)} - {"ey"}
    # Beside a rate that has no twin for women, LY is life-years.
    if not womens or (womens == {"ly"} and {"qx", "mx", "nqx", "nmx"}.intersection(symbols)):
        return table
    header = list(table.header)
    for index, symbol in enumerate(symbols):
        if symbol[-1:] in ("x", "y") and _OF_WOMEN.fullmatch(symbol[:-1] + "y"):
            sex = "female" if symbol[-1] == "y" else "male"
            header[index] = f"{sex} {re.sub('[yY]', 'x', header[index])}"
    return replace(table, header=tuple(header))


def _words(text: str) -> list[str]:
    words = " ".join(re.findall(r"[^\W_]+", narrow(text).casefold()))
    return re.sub(r"\bm ([xy])\b", r"m\1", words).split()  # The rate m(x) is not for males.


def _sex_in(heading: str) -> str | None:
    found = {_SEXES[word] for word in _words(heading) if word in _SEXES}
    return found.pop() if len(found) == 1 else None


def _meaning(table: Table, index: int) -> str | None:
    """What a column holds, by its heading or else by the cell above that."""
    headings = [own := table.header[index]]
    if own.startswith("column "):
        headings += [row[index] for row in table.above[-1:] if index < len(row)]
    elif code(own) in _SEXES:  # Each of several measures may head a column for each sex.
        groups = [row for row in table.above[-1:] if len(set(row[1:]) - {""}) > 1]
        headings += [_carried(row, len(table.header))[index] for row in groups]
    for heading in headings:
        sexed = _sex_in(heading)
        name = "".join(word for word in _words(heading) if not (sexed and word in _SEXES))
        for meaning, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, name):
                # Lx is years lived. It can only be lx in capitals if it starts at a round number.
                ends = (re.sub(r"\D", "", table.cells[index][row]) for row in (0, -1))
                radix = any(re.fullmatch(r"1000+", digits) for digits in ends)
                return None if name == "lx" and "L" in heading and not radix else meaning
    return None


def _carried(row: tuple[str, ...], width: int) -> list[str]:
    """The heading over each column, since a merged cell's text is only where it starts."""
    return [next(filter(None, reversed(row[: index + 1])), "") for index in range(width)]


def _over(table: Table, meanings: list[str | None]) -> list[str | None]:
    """The sex written over each column, where headings that name them stand over groups of columns.

    A heading may be anywhere over its block. A new block starts where a column's meaning recurs.
    """
    starts, seen = [0], set[str]()
    for index, meaning in enumerate(meanings):
        if meaning in seen:
            starts, seen = [*starts, index], set()
        seen |= {meaning} if meaning else set()
    sexes: list[str | None] = [None] * len(meanings)
    for row in table.above:
        named = {i: sex for i, cell in enumerate(row) if (sex := _sex_in_title(cell))}
        if not {"male", "female"} <= set(named.values()):  # "All rights reserved" heads nothing.
            named = {i: sex for i, sex in named.items() if code(row[i]) in _SEXES}
        if len(set(named.values())) > 1:
            blocks = [max(start for start in starts if start <= index) for index in named]
            firsts = blocks if len(set(blocks)) == len(blocks) else list(named)
            for first, sex in zip(firsts, named.values(), strict=True):
                sexes[first:] = [sex] * len(sexes[first:])
    return sexes


def _sex_in_title(title: str) -> str | None:
    """The one sex that a title names. "Males, all causes" is for males."""
    words = _words(title)
    named = {_SEXES[word] for word in words if word in _SEXES and len(word) > 1}
    named = named - {"all"} or named
    return _SEXES.get(code(title)) or (named.pop() if len(named) == 1 else None)


def _of_measure(table: Table, measure: str | None) -> tuple[Table, str | None]:
    """One measure's rows, where a column says which each row holds, as in the WHO's tables."""
    column = next((name for name in ("indicator", "measure") if name in table), None)
    if column is None:
        return table, measure
    symbols = [re.split(r"[\s:]", cell)[0] for cell in table.text(column)]
    found = {  # nLx is years lived, so only a small l means survivors.
        name: np.array([bool(re.fullmatch(_SYMBOLS[name], symbol)) for symbol in symbols])
        for name in MEASURES
    }
    if not (held := [name for name in MEASURES if found[name].any()]):
        return table, measure
    if measure not in (None, *held):
        place = Place(table.file, item=f"column '{column}'")
        raise InputError.at(place, f"no row holds {measure}", suggest("", held))
    # With bands, rates need no `qx_per`, and give the open last band a rate of its own.
    measure = measure or ("mx" if "mx" in held else held[0])
    return table.select(found[measure]), measure


def _in_blocks(table: Table, meanings: list[str | None], columns: list[int]) -> Table:
    """These columns as `_narrowed` gives them, with side-by-side blocks of ages stacked."""
    starts = [index for index in columns if meanings[index] == "age"]
    ages = [set(table.cells[index].tolist()) - {""} for index in starts]
    spans = [[i for i in columns if a <= i < b] for a, b in pairwise([*starts, len(meanings)])]
    kinds = {frozenset(meanings[i] for i in span) - {None} for span in spans}
    if len(starts) < 2 or len(kinds) > 1 or len(set().union(*ages)) < sum(map(len, ages)):
        return _narrowed(table, meanings, columns)
    blocks = [_narrowed(table, meanings, span) for span in spans]
    cells = (np.concatenate([b.cells[b.header.index(n)] for b in blocks]) for n in blocks[0].header)
    whole = replace(blocks[0], cells=tuple(cells), lines=table.lines * len(blocks))
    return whole.select(np.any([column != "" for column in whole.cells], axis=0))


def _narrowed(table: Table, meanings: list[str | None], columns: list[int]) -> Table:
    """The columns that have a meaning, under their standard names."""
    ages = [index for index, meaning in enumerate(meanings) if meaning == "age"]
    chosen = {"age": next((index for index in ages if index in columns), ages[0])}
    for index in columns:
        meaning = meanings[index]
        if meaning in chosen and meaning in MEASURES:
            if meaning == "lx" and "L" in table.header[index]:
                continue
            cause = f"two columns hold {meaning}, and nothing says which sex each is of"
            remedy = f"Name them {meaning}_male and {meaning}_female, or remove one."
            raise InputError.at(Place(table.file, table.header_line), cause, remedy)
        if meaning:
            chosen.setdefault(meaning, index)
    return replace(
        table, header=tuple(chosen), cells=tuple(table.cells[i] for i in chosen.values())
    )


def _sex_of_rows(table: Table) -> NDArray[np.str_]:
    for column in ("sex", "gender"):
        if column in table:
            sexes = np.array([_SEXES.get(code(cell), "") for cell in table.labels(column)])
            table.refuse(column, sexes == "", "the sex is not understood", "Write male or female.")
            return sexes
    for column, other in (("male", "female"), ("female", "male")):
        if column in table:
            return np.where(table.events(column), column, other)
    title = " ".join(cell for row in table.above for cell in row)
    return np.full(len(table), _sex_in_title(title) or "all")


def _measure_in_title(table: Table) -> str:
    if table.above and re.search(r"Death rates \((period|cohort)", " ".join(table.above[0])):
        return "mx"  # The Human Mortality Database's files of rates.
    cause = "the columns of figures do not say what they hold"
    remedy = "Give `measure: qx` for probabilities, `mx` for rates or `lx` for survivors."
    raise InputError.at(Place(table.file, table.header_line), cause, remedy)


def by_year(table: Table) -> dict[int, Table]:
    """The table of each year or period, by the calendar year in which that begins."""
    table, place = _in_words(table), Place(table.file, table.header_line)
    if column := _year_column(table):
        years = np.array([_period(cell) for cell in table.labels(column)])
        remedy = "Write a year such as 2018, or a period such as 2015-2019."
        unclear = (not _YEAR.fullmatch(year) for year in years)
        table.refuse(column, unclear, "the year is not understood", remedy)
        parts = {str(year): table.select(years == year) for year in np.unique(years)}
    else:
        over = _years_over(table)
        parts = {year: _under_year(table, over, year) for year in sorted(set(over) - {""})}
    found = {int(year[:4]): part for year, part in parts.items()}
    if len(found) < max(len(parts), 2):
        cause = "`year: calendar` needs several years or periods, each with a start of its own"
        raise InputError.at(place, cause, "Give the table a column `year`, or name one year.")
    return found


def _year_column(table: Table) -> str | None:
    return next((name for name in ("year", "period", "calendar year") if name in table), None)


def _of_year(table: Table, year: str | None) -> Table:
    place, column = Place(table.file, table.header_line), _year_column(table)
    if column is None and any(years_over := _years_over(table)):
        return _under_year(table, years_over, year and _period(year))
    if column is None:
        title = _period(" ".join(cell for row in table.above for cell in row))
        if year is not None and _period(year) not in title:
            remedy = "Leave `year` out. In a workbook, choose the years with `sheet`."
            raise InputError.at(
                place, f"the table has no column of years to find {year} in", remedy
            )
        return table
    years = np.array([_period(cell) for cell in table.labels(column)])
    known = np.unique(years).tolist()
    if year is None and len(known) > 1:
        cause = f"the table holds {len(known)} years, from {known[0]} to {known[-1]}"
        raise InputError.at(place, cause, f"Choose one, as in `year: {known[-1]}`.")
    if year is not None and _period(year) not in known:
        raise InputError.at(place, f"the table has no year {year}", suggest("", known[::-1]))
    return table if year is None else table.select(years == _period(year))


def _period(text: str) -> str:
    return re.sub(r"\s*(?:[-\u2013/]|to)\s*|(?<=\d{4})[._](?=\d{4})", "-", code(text))


def _years_over(table: Table) -> list[str]:
    """Each column's year, if several are in the row above the header or in the headings."""
    above = (
        [_period(cell) for cell in _carried(table.above[-1], len(table.header))]
        if table.above
        else []
    )
    if len(set(above) - {""}) > 1 and all(_YEAR.fullmatch(cell) for cell in above if cell):
        return above
    years = [found[1] if (found := _YEAR.search(_period(name))) else "" for name in table.header]
    undated = {_meaning(table, index) for index, year in enumerate(years) if not year}
    return [] if undated & set(MEASURES) else years


def _undated(heading: str) -> str:
    """The heading without its year, or the number by which R and pandas tell repeats apart."""
    if not _YEAR.search(_period(heading)):
        return heading
    return re.sub(r"^[xX](?=\d)|\d+( to \d+)?", "", heading).strip(" _.,()/-\u2013") or _VALUE


def _under_year(table: Table, years: list[str], year: str | None) -> Table:
    known = sorted(set(years) - {""})
    if (year or len(known) > 1) and year not in known:
        cause = f"the table has no year {year}" if year else f"the table holds {len(known)} years"
        remedy = f"Choose one, as in `year: {known[-1]}`."
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    keep = [index for index, own in enumerate(years) if own in ("", year or known[0])]
    # A title stays whole, and a heading over a group of columns stays over each that is kept.
    above = [
        tuple(_carried(row, len(years))[i] for i in keep) if any(row[1:]) else row
        for row in table.above
    ]
    return replace(
        table,
        header=tuple(_undated(table.header[i]) for i in keep),
        cells=tuple(table.cells[i] for i in keep),
        above=tuple(above),
    )
