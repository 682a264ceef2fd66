"""The data files of SAS, Stata, SPSS and R as data frames, with their value labels."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.tables.cells import option, plain_name
from microsim.tables.layout import names_found
from microsim.tables.stored import DataSet, Member, check_size

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _Format:
    """Describes a format that pyreadstat reads, which alone would miss many columns of dates."""

    name: str
    reader: str
    signature: bytes
    dates: str
    """This pattern matches the display formats that mark a column of dates."""
    times: str
    """This pattern matches those that mark dates with a time of day."""


_SAS = (
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM)[BCDNPS]?|(E|B|IS)8601DA|(WORD|WEEK)DAT[EX]|MONYY"
    r"|YYMON|JULIAN|NLDATE[LMSW]?|EURDF(DD|DE|MY|WDX|WKX))[\d.]*",
    r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|(E|B|IS)8601D[NT]|NLDATM[LMSW]?|EURDFDT)[\d.]*",
)
_STATA = r"%-?t?d.*", r"%-?t[cC].*"
_SPSS = r"([AEJS]?DATE|MOYR)\d*", r"(DATETIME|YMDHMS)[\d.]*"
_TRANSPORT = _Format("a SAS transport file", "read_xport", rb"HEADER RECORD\*{7}LIB", *_SAS)
_FORMATS = (
    _TRANSPORT,
    _Format("a SAS data set", "read_sas7bdat", rb"\x00{12}\xc2\xea\x81\x60", *_SAS),
    # Before version 13, a Stata file opens with its release, its byte order and its type.
    _Format("a Stata file", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", *_STATA),
    _Format("an SPSS file", "read_sav", rb"\$FL[23]", *_SPSS),
)
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_R = re.compile(rb"(?:RD[XA][23]\n)?(?:X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)")
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


def may_be_data_set(start: bytes) -> bool:
    """Say whether a file's first bytes are those of SAS, Stata, SPSS, R or a compressor."""
    signatures = (form.signature for form in _FORMATS)
    packed = start.startswith(tuple(_UNPACKERS))
    return packed or any(re.match(signature, start) for signature in (_R.pattern, *signatures))


def read_data_set(
    data: bytes, name: str, sheet: str | None, encoding: str | None, wanted: set[str], limit: int
) -> DataSet | None:
    """Read the table in the bytes of a SAS, Stata, SPSS or R file, or give None for another.

    `sheet` chooses among the file's tables. Nothing in a file is ever run.
    """
    form = next((form for form in _FORMATS if re.match(form.signature, data)), None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about classes and formats that are not read.
            if form is _TRANSPORT:
                found = _chosen(_transported(data, encoding), "data set", name, sheet, wanted)
            elif form:
                found = _from_readstat(form, data, encoding)
            elif serialised := r_contents(data, name, limit):
                from microsim.tables.r_frames import members

                found = _chosen(members(serialised, encoding), "data frame", name, sheet, wanted)
            else:
                return None
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in many ways inside these libraries.
        why, remedy = str(error) or "it is damaged", "Write or copy it again, or save it as CSV."
        if isinstance(error, UnicodeError) or "encoding" in why:
            remedy = f"Name its code page, as with {option('encoding', 'cp1251')}."
        elif not form and (isinstance(error, RecursionError) or "RObjectType" in why):
            why = "it holds a raw vector" if "RAW" in why else "it is damaged or too complex"
            remedy = "Save the table alone, without any such column, with saveRDS(x, file)."
        cause = f"the file cannot be read as {form.name if form else 'an R data file'} ({why})"
        raise InputError.at(Place(name), cause, remedy) from None
    check_size(2 * found.frame.size, limit, name)
    _shorten_singles(found.frame)
    return found


def _from_readstat(
    form: _Format, data: bytes, encoding: str | None, guessed: str | None = None
) -> DataSet:
    """Read a file with pyreadstat, trying cp1252 if no encoding is stated and UTF-8 fails."""
    import pyreadstat

    read = partial(getattr(pyreadstat, form.reader), encoding=encoding or guessed)
    try:
        _, about = read(io.BytesIO(data), metadataonly=True)
        shown = set(filter(None, about.original_variable_types.values()))
        frame, about = read(
            io.BytesIO(data),
            extra_date_formats=[each for each in shown if re.fullmatch(form.dates, each)],
            extra_datetime_formats=[each for each in shown if re.fullmatch(form.times, each)],
        )
    except UnicodeDecodeError:  # Transport files and old Stata files do not name their code page.
        if encoding or guessed:
            raise
        return _from_readstat(form, data, None, "cp1252")
    return DataSet(frame, about.variable_value_labels, guessed)


def _transported(data: bytes, encoding: str | None) -> dict[str, Member]:
    """List a transport file's data sets. pyreadstat would read a second as rows of the first."""
    import pyreadstat

    # This format does not count its rows, but it comes in whole records.
    starts = [found.start() for found in _MEMBER.finditer(data) if found.start() % 80 == 0]
    if len(data) % 80 or not starts:
        raise ValueError("it is cut short")
    members: dict[str, Member] = {}
    for number, (start, end) in enumerate(pairwise([*starts, len(data)]), 1):
        alone = data[: starts[0]] + data[start:end]
        _, about = pyreadstat.read_xport(io.BytesIO(alone), metadataonly=True, encoding="latin1")
        title = str(about.table_name) if len(starts) > 1 else ""
        members[f"{title} {number}" if title in members else title] = Member(
            about.column_names, partial(_from_readstat, _TRANSPORT, alone, encoding)
        )
    return members


def _shorten_singles(frame: pd.DataFrame) -> None:
    """Restore numbers of single precision to what was typed, in place: 0.1 for 0.10000000149.

    Stata stores numbers so by default, and copies in other programs keep the surplus digits. Such a
    column is known by its values: all are exact in single precision, and some are no multiple of
    1/64.
    """
    for index in np.flatnonzero(frame.dtypes == np.float64):
        values = frame.iloc[:, index].to_numpy()
        with np.errstate(over="ignore", invalid="ignore"):
            single = values.astype(np.float32)
            if np.array_equal(single, values, equal_nan=True) and (values * 64 % 1 > 0).any():
                frame.isetitem(
                    index, np.where(values % 1, single.astype(str).astype(float), values)
                )


def r_contents(data: bytes, name: str, limit: int) -> bytes | None:
    """Give R's serialised objects, uncompressed, or None if the bytes are not an R file.

    They may unpack to at most `limit` bytes.
    """
    for signature, unpack in _UNPACKERS.items():
        if data.startswith(signature):
            try:
                if not _R.match(unpack(io.BytesIO(data)).read(32)):
                    return None
            except (OSError, EOFError, lzma.LZMAError):
                return None
            data = unpack(io.BytesIO(data)).read(limit + 1)
            check_size(len(data), limit, name)
            break
    return data if _R.match(data) else None


def _chosen(
    members: Mapping[str, Member], kind: str, name: str, title: str | None, wanted: set[str]
) -> DataSet:
    """Read the member named `title`, or else the one with most of the `wanted` columns.

    A tie is refused. `kind` is what messages call a member, and `name` is the file's.
    """
    if not members:
        remedy = "Save the table with saveRDS(as.data.frame(x), file)."
        raise InputError.at(Place(name), f"the file holds no {kind}", remedy)
    if title is None or "" in members:  # A file's only table may have no name.
        outer = {key: member for key, member in members.items() if not member.nested} or members
        scores = {key: names_found(member.columns, wanted) for key, member in outer.items()}
        best = [key for key, score in scores.items() if score == max(scores.values())]
    else:
        best = [key for key in members if key == title] or [
            key
            for key in members
            if plain_name(title) in map(plain_name, (key, key.split("$")[-1]))
        ]
        if not best:
            cause = f"no {kind} is named '{title}'"
            raise InputError.at(Place(name), cause, suggest(title, members))
    if len(best) > 1:
        cause = f"{len(best)} {kind}s could hold the table ({listing(best)})"
        raise InputError.at(Place(name), cause, f"Choose one with {option('sheet', 'NAME')}.")
    return replace(members[best[0]].read(), title=best[0] or None)
