"""Find each sex's rows and columns in a life table, however its publisher laid it out."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, listing, suggest
from microsim.tables import Table
from microsim.tables.cells import code, narrow

MEASURES = ("qx", "mx", "lx")
_SEXES = {
    **dict.fromkeys(["male", "males", "m", "men", "man"], "male"),
    **dict.fromkeys(["female", "females", "f", "women", "woman"], "female"),
    **dict.fromkeys(["all", "total", "both", "both sexes", "persons"], "all"),
}
_HEADINGS = {  # Matched against a heading's words, without spaces and without any word for a sex.
    "age": r"x|(exact|start)?age(x|s|(in)?years?|group|band|interval|range|start|from)*",
    "qx": r"[n15]?qx?|probabilityof(dying|death).*|deathprobability.?",
    "mx": r"[n15]?mx|(central)?(death|mortality)rate|hazard",
    "lx": r"lx|survivors|numbersurviving.*|numberoflives.?",
    "ex": r"ex|expectationoflife.*|lifeexpectancy.*",
}
_SYMBOLS = {"qx": r"n?q\(?x\)?", "mx": r"n?[mM]\(?x\)?", "lx": r"l\(?x\)?"}


def by_sex(table: Table, year: str | None, measure: str | None) -> dict[str, Table]:
    """Under "male", "female" or "all", a table with age and some of qx, mx, lx and ex."""
    table, measure = _of_measure(_of_year(table, year), measure)
    meanings = [_meaning(table, index) for index in range(len(table.header))]
    sexes = [_sex_in(name) or over for name, over in zip(table.header, _over(table), strict=True)]
    if not set(meanings) & set(MEASURES) and {"male", "female"} & set(sexes):
        measure = measure or _measure_in_title(table)
        meanings = [
            meaning or (measure if sex else None)
            for meaning, sex in zip(meanings, sexes, strict=True)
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
        return parts
    rows, columns = _sex_of_rows(table), list(range(len(sexes)))
    return {
        sex: _in_blocks(table.select(rows == sex), meanings, columns)
        for sex in np.unique(rows).tolist()
    }


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", narrow(text).casefold())


def _sex_in(heading: str) -> str | None:
    words = _words(heading)
    if words == ["m", "x"]:  # The rate m(x) is not for males.
        return None
    found = {_SEXES[word] for word in words if word in _SEXES}
    return found.pop() if len(found) == 1 else None


def _meaning(table: Table, index: int) -> str | None:
    """What a column holds, by its heading or else by the cell above that."""
    upper = [row[index] for row in table.above[-1:] if index < len(row)]
    for heading in [table.header[index], *upper * table.header[index].startswith("column ")]:
        sexed = _sex_in(heading)
        name = "".join(word for word in _words(heading) if not (sexed and word in _SEXES))
        for meaning, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, name):
                # Lx is years lived. It can only be lx in capitals if it starts at a round number.
                ends = (re.sub(r"\D", "", table.cells[index][row]) for row in (0, -1))
                radix = any(re.fullmatch(r"1000+", digits) for digits in ends)
                return None if name == "lx" and "L" in heading and not radix else meaning
    return None


def _over(table: Table) -> list[str | None]:
    """The sex written over each column, where Males and Females head groups of columns."""
    sexes: list[str | None] = [None] * len(table.header)
    for row in table.above:
        named = {i: _SEXES[code(cell)] for i, cell in enumerate(row) if code(cell) in _SEXES}
        if len(set(named.values())) > 1:
            for start, sex in named.items():
                sexes[start:] = [sex] * len(sexes[start:])
    return sexes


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
    """As `_narrowed`, with the ages of blocks that are side by side put one under another."""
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
    title = [word for row in table.above for word in _words(" ".join(row))]
    named = {_SEXES[word] for word in title if word in _SEXES and len(word) > 1} - {"all"}
    return np.full(len(table), named.pop() if len(named) == 1 else "all")


def _measure_in_title(table: Table) -> str:
    if table.above and re.search(r"Death rates \((period|cohort)", " ".join(table.above[0])):
        return "mx"  # The Human Mortality Database's files of rates.
    cause = "the columns for each sex do not say what they hold"
    remedy = "Give `measure: qx` for probabilities, `mx` for rates or `lx` for survivors."
    raise InputError.at(Place(table.file, table.header_line), cause, remedy)


def _of_year(table: Table, year: str | None) -> Table:
    def plain(text: str) -> str:
        return re.sub(r"\s*(?:[-\u2013/]|to)\s*", "-", code(text))

    place = Place(table.file, table.header_line)
    column = next((name for name in ("year", "period", "calendar year") if name in table), None)
    if column is None and len(years_over := _years_over(table)) > 1:
        return _under_year(table, years_over, year and plain(year))
    if column is None:
        title = plain(" ".join(cell for row in table.above for cell in row))
        if year is not None and plain(year) not in title:
            remedy = "Leave `year` out. In a workbook, choose the years with `sheet`."
            raise InputError.at(
                place, f"the table has no column of years to find {year} in", remedy
            )
        return table
    years = np.array([plain(cell) for cell in table.labels(column)])
    known = np.unique(years).tolist()
    if year is None and len(known) > 1:
        cause = f"the table holds {len(known)} years, from {known[0]} to {known[-1]}"
        raise InputError.at(place, cause, f"Choose one, as in `year: {known[-1]}`.")
    if year is not None and plain(year) not in known:
        raise InputError.at(place, f"the table has no year {year}", suggest("", known[::-1]))
    return table if year is None else table.select(years == plain(year))


def _years_over(table: Table) -> dict[str, list[int]]:
    """The columns under each year, where the row above the header holds only years."""
    row, columns, year = table.above[-1] if table.above else (), dict[str, list[int]](), ""
    if not all(re.fullmatch(r"(\d{4})?", cell) for cell in row):
        return {}
    for index in range(len(table.header)):
        if year := "".join(row[index : index + 1]) or year:
            columns.setdefault(year, []).append(index)
    return columns


def _under_year(table: Table, columns: dict[str, list[int]], year: str | None) -> Table:
    if year is None or year not in columns:
        cause = f"the table has no year {year}" if year else f"the table holds {len(columns)} years"
        remedy = f"Choose one, as in `year: {max(columns)}`."
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    keep = [*range(min(map(min, columns.values()))), *columns[year]]
    header, cells = tuple(table.header[i] for i in keep), tuple(table.cells[i] for i in keep)
    return replace(table, header=header, cells=cells, above=())
