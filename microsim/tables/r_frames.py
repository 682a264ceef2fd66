"""The data frames among R's serialised objects, with each class of column as R means it.

rdata parses the whole file, but only the chosen data frame's columns are converted. So a function
or a fitted model beside it does no harm, and two columns of one name stay two.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

from microsim.tables.stored import DataSet, Member

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_MARKS = (b"\0\0\0\xfa", b"\0\0\0\xfc")
"""These bytes stand for R's base namespace and for an unbound value."""
_DAY = 86400
_LAST_SECOND = 253_402_300_799
"""The year 9999 ends this many seconds after the start of 1970."""


def members(data: bytes, encoding: str | None) -> dict[str, Member]:
    """List a file's data frames, by the names that reach them in R, such as `study$patients`."""
    reader, root = parsed(data, encoding)
    return {
        path: Member(reader.attribute(frame, "names"), partial(reader.data_set, frame), depth > 1)
        for path, frame, depth in reader.of_class("data.frame", root, "", 0)
    }


def parsed(data: bytes, encoding: str | None) -> tuple[RReader, RObject]:
    """Parse an uncompressed R file, and give a reader and the root of the file's objects.

    `encoding` is the user's choice for text that R has not marked with one.
    """
    compact = {
        **DEFAULT_ALTREP_MAP,
        b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
        b"deferred_string": _numbers_as_text,
    }
    if start := re.match(rb"(?:RDX[23]\n)?X\n", data):
        body = memoryview(data)[start.end() :]
        whole = _Parser(body, expand_altrep=True, altrep_constructor_dict=compact).parse_all()
    else:
        extension = ".rda" if data[:2] == b"RD" else ".rds"
        whole = parse_data(data, extension=extension, altrep_constructor_dict=compact)
    encodings = [encoding] if encoding else [whole.extra.encoding or "utf-8", "utf-8"]
    return RReader(encodings), whole.object


class _Parser(ParserXDR):
    """rdata's parser, extended to the compiled functions that a fitted spline keeps.

    They hold the marks for R's base namespace and for an unbound value, which are read as NULL.
    Their constants may be functions in turn, each with its own table of repeated calls.
    """

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        if info_int is not None and RObjectType(info_int) in BYTECODE_SPECIAL_SET:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        if self.file.read(4) in _MARKS:
            return RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
        self.file.seek(-4, io.SEEK_CUR)
        return super().parse_R_object(reference_list)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand a result of as.character(), which R saves as numbers, keeping each NA missing.

    rdata's own expansion would spell an NA out as text.
    """
    info, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    gaps = np.isnan(_floats(state.value[0].value))
    return info, [replace(t, value=None) if gap else t for t, gap in zip(texts, gaps, strict=True)]


def _floats(values: Any) -> Any:
    """Give R's numbers as floats, with a plain NaN for each NA. NumPy warns of R's own."""
    filled = np.ma.filled(values.astype(float), np.nan)
    return np.where(np.isnan(filled), np.nan, filled)


class RReader:
    """Reads the parts, attributes and values of R's objects."""

    def __init__(self, encodings: list[str]) -> None:
        self.encodings = encodings
        """They are tried in turn on unmarked text. If the user chose one, it is alone."""
        self.guessed: str | None = None

    def of_class(
        self, name: str, item: RObject, path: str, depth: int
    ) -> Iterator[tuple[str, RObject, int]]:
        """Find each list of the class `name` in `item`, with its R path and its depth.

        `path` and `depth` are those of `item` itself, and are "" and 0 for a file's root.
        """
        if item.info.type is RObjectType.VEC and name in self.attribute(item, "class"):
            yield path, item, depth
            return
        parts = self.parts(item)
        keys = [key for key, _ in parts]
        for number, (key, part) in enumerate(parts, 1):
            if part.info.type is RObjectType.VEC:
                step = f"${key}" if key and keys.count(key) == 1 else f"[[{number}]]"
                yield from self.of_class(name, part, (path + step).removeprefix("$"), depth + 1)

    def data_set(self, frame: RObject) -> DataSet:
        """Convert a data frame's columns, leaving out any that is a list or a matrix."""
        names, columns, labels, difftimes, zoneless = [], [], {}, {}, set()
        for name, item in self.parts(frame):
            classes = self.attribute(item, "class")
            if "POSIXlt" in classes:
                column = self._calendar_days(item)
            elif item.info.type not in _VECTORS or np.prod(self.attribute(item, "dim")[1:]) > 1:
                continue  # A list or a matrix, such as a Surv object, is no column of a table.
            elif "POSIXct" in classes:
                column, certain = _clock_times(_floats(item.value), self.attribute(item, "tzone"))
                zoneless |= set() if certain else {name}
            else:
                column = self._column(item, classes)
            if "difftime" in classes:
                difftimes[name] = self.attribute(item, "units")[0]
            codes = self.attributes(item).get("labels")
            if "haven_labelled" in classes and codes and codes.info.type is not RObjectType.STR:
                words = self.attribute(codes, "names")
                labels[name] = dict(zip(self.values(codes), words, strict=True))
            names.append(name)
            columns.append(column)
        table = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
        return DataSet(table, labels, self.guessed, difftimes, frozenset(zoneless))

    def attribute(self, item: RObject, name: str) -> list[Any]:
        """Give the values of an object's attribute, or an empty list unless it is a vector."""
        found = self.attributes(item).get(name)
        return self.values(found) if found and found.info.type in _VECTORS else []

    def _column(self, item: RObject, classes: list[str]) -> pd.Series:
        """Convert a vector by its classes, as dates, 64-bit integers, a factor or plain values."""
        if "Date" in classes:
            return _moments(_floats(item.value) * _DAY)
        if "integer64" in classes:  # Its bits are stored as if they were a double's.
            whole = item.value.view(np.int64)
            return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
        values = self.values(item)
        if "factor" in classes:
            levels = self.attribute(item, "levels")
            return pd.Series([code and levels[code - 1] for code in values], dtype=object)
        real = item.info.type is RObjectType.REAL
        column = pd.Series(_floats(item.value)) if real else pd.Series(values, dtype=object)
        if "haven_labelled_spss" in classes:  # SPSS lets a user declare values to be missing.
            column = column.mask(column.isin(self.attribute(item, "na_values")))
            if limits := self.attribute(item, "na_range"):
                column = column.mask(column.between(*limits))
        return column

    def _calendar_days(self, item: RObject) -> pd.Series:
        """Give the dates of a POSIXlt column, without their times of day."""
        parts = dict(self.parts(item))
        year, month, day = (_floats(parts[key].value) for key in ("year", "mon", "mday"))
        firsts = (12 * (year - 70) + month).astype("datetime64[M]").astype("datetime64[D]")
        return _moments((firsts.astype(float) + day - 1) * _DAY)

    def attributes(self, item: RObject) -> dict[str, RObject]:
        return dict(self.parts(item.attributes)) if item.attributes else {}

    def parts(self, item: RObject) -> list[tuple[str, RObject]]:
        """Give the names and elements of a list, a pairlist or a call's named arguments."""
        if item.info.type is RObjectType.VEC:
            names = self.attribute(item, "names") or [""] * len(item.value)
            return [(name or "", part) for name, part in zip(names, item.value, strict=True)]
        parts = []
        item = item.value[1] if item.info.type is RObjectType.LANG else item  # A call's arguments.
        while item.info.type is RObjectType.LIST and item.tag:
            symbol = item.tag.referenced_object or item.tag
            parts.append((self._text(symbol.value) or "", item.value[0]))
            item = item.value[1]
        return parts

    def values(self, item: RObject) -> list[Any]:
        """Give a vector's elements, or an empty list for any other object.

        An NA is None, or NaN among doubles.
        """
        if item.info.type is RObjectType.STR:
            return [self._text(text) for text in item.value]
        return list(item.value.tolist()) if item.info.type in _VECTORS else []

    def _text(self, item: RObject) -> str | None:
        """Decode one string, or give None for NA. It falls back on cp1252, and notes the guess."""
        for encoding in self.encodings:
            if not isinstance(text := convert_char(item, default_encoding=encoding), bytes):
                return text
        if len(self.encodings) == 1:
            raise UnicodeError(f"its text is not in {encoding}")
        self.guessed = "cp1252"
        return str(item.value, self.guessed, "replace")


def _moments(seconds: Any) -> pd.Series:
    """Turn seconds since 1970 into times. An infinite one, as from min() of none, is missing."""
    possible = np.where(abs(seconds) <= _LAST_SECOND, np.floor(seconds), np.nan)
    return pd.Series(possible.astype("datetime64[s]"))


def _clock_times(seconds: Any, zones: list[str]) -> tuple[pd.Series, bool]:
    """Give a POSIXct column's times in its own zone, and whether their days are certain.

    With no zone, R means that of the computer, which the file does not record. Only times that
    are all midnight in UTC then show their day.
    """
    times = _moments(seconds)
    if zones and zones[0]:
        try:
            return times.dt.tz_localize("UTC").dt.tz_convert(zones[0]).dt.tz_localize(None), True
        except (KeyError, ValueError, OverflowError):
            pass  # The zone is unknown, or a time is beyond its rules.
    return times, not (seconds[np.isfinite(seconds)] % _DAY).any()
