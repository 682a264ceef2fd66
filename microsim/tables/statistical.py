"""The data files of SAS, Stata, SPSS and R as data frames, with their value labels."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import IO, TYPE_CHECKING, Any

from microsim.errors import InputError, Place, listing, suggest
from microsim.tables.cells import option, plain_name
from microsim.tables.layout import names_found
from microsim.tables.stored import check_size

if TYPE_CHECKING:
    import pandas as pd

_READSTAT = {
    "read_xport": ("a SAS transport file", rb"HEADER RECORD\*{7}LIB"),
    "read_sas7bdat": ("a SAS data set", rb"\x00{12}\xc2\xea\x81\x60"),
    # Before version 13, a Stata file opens with its release, its byte order and its type.
    "read_dta": ("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "read_sav": ("an SPSS file", rb"\$FL[23]"),
}
_R = re.compile(rb"(?:RD[XA][23]\n)?(?:X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)")
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


@dataclass(frozen=True)
class DataSet:
    frame: pd.DataFrame
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    """By column, the label of each value that has one."""
    guessed_encoding: str | None = None
    title: str | None = None
    """Its name in an R workspace."""
    difftimes: Mapping[str, str] = field(default_factory=dict)
    """For each of R's difftime columns, the unit that it is marked with."""


def may_be_data_set(start: bytes) -> bool:
    signatures = (signature for _, signature in _READSTAT.values())
    packed = start.startswith(tuple(_UNPACKERS))
    return packed or any(re.match(signature, start) for signature in (_R.pattern, *signatures))


def read_data_set(
    data: bytes, name: str, sheet: str | None, encoding: str | None, wanted: set[str], limit: int
) -> DataSet | None:
    """The table in the file `name`, whose bytes are `data`. None if it is of another format.

    `sheet` chooses among the data frames of an R workspace. Nothing in a file is ever run.
    """
    what = "an R data file"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about classes and formats that are not read.
            if serialised := _r_contents(data, name, limit):
                return _from_r(serialised, name, sheet, encoding, wanted)
            for reader, (kind, signature) in _READSTAT.items():
                if re.match(signature, data):
                    what = kind
                    # This format does not count its rows, but it comes in whole records.
                    if reader == "read_xport" and len(data) % 80:
                        raise ValueError("it is cut short")
                    return _from_readstat(reader, name, encoding, limit)
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in many ways inside these libraries.
        cause = f"the file cannot be read as {what} ({error})"
        raise InputError.at(
            Place(name), cause, "Write or copy it again, or save it as CSV."
        ) from None
    return None


def _from_readstat(reader: str, name: str, encoding: str | None, limit: int) -> DataSet:
    import pyreadstat

    read, guessed = getattr(pyreadstat, reader), None
    try:
        frame, about = read(name, encoding=encoding)
    except UnicodeDecodeError:  # Transport files and old Stata files do not name their code page.
        guessed = "cp1252"
        frame, about = read(name, encoding=guessed)
    check_size(2 * frame.size, limit, name)
    return DataSet(frame, about.variable_value_labels, guessed)


def _r_contents(data: bytes, name: str, limit: int) -> bytes | None:
    """R's serialised objects, which it saves with any of three compressions or none."""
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


def _from_r(
    data: bytes, name: str, title: str | None, encoding: str | None, wanted: set[str]
) -> DataSet:
    import numpy as np
    import pandas as pd
    import rdata

    def moments(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(
            np.ma.filled(values.astype(float), np.nan), unit=unit
        )

    def labelled(values: Any, attributes: Any) -> Any:
        """haven keeps a column's labels beside its codes, as SAS, Stata and SPSS do."""
        codes = attributes.get("labels")
        if hasattr(codes, "dims"):
            names = codes[codes.dims[0]].values.tolist()
            found[id(values)] = dict(zip(codes.values.tolist(), names, strict=True))
        return values

    def difftime(values: Any, attributes: Any) -> Any:
        marks[id(values)] = str(attributes["units"][0])
        return values

    def data_frame(columns: Mapping[str, Any], attributes: Any) -> DataSet:
        # A matrix in a column, such as a Surv object, is no column of a table.
        plain = {str(k): v for k, v in columns.items() if getattr(v, "ndim", 0) == 1}
        frame = rdata.conversion.dataframe_constructor(plain, attributes).reset_index(drop=True)
        labels = {k: found[id(v)] for k, v in plain.items() if id(v) in found}
        units = {k: marks[id(v)] for k, v in plain.items() if id(v) in marks}
        return DataSet(frame, labels, difftimes=units)

    found: dict[int, dict[Any, str]] = {}
    marks: dict[int, str] = {}
    classes: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": data_frame,
        "Date": moments("D"),
        "POSIXct": moments("s"),
        "haven_labelled": labelled,
        "difftime": difftime,
    }
    parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
    saved = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
    if isinstance(saved, DataSet):
        return saved
    objects = saved.items() if isinstance(saved, dict) else ()
    tables = {str(k): replace(v, title=str(k)) for k, v in objects if isinstance(v, DataSet)}
    return _chosen(tables, name, title, wanted)


def _chosen(tables: dict[str, DataSet], name: str, title: str | None, wanted: set[str]) -> DataSet:
    """The data frame named, or else the one with most of the wanted columns."""
    if not tables:
        remedy = "Save the table with saveRDS(as.data.frame(x), file)."
        raise InputError.at(Place(name), "the file holds no data frame", remedy)
    if title is not None:
        named = [key for key in tables if key == title] or [
            key for key in tables if plain_name(key) == plain_name(title)
        ]
        if not named:
            cause = f"no data frame is named '{title}'"
            raise InputError.at(Place(name), cause, suggest(title, tables))
        return tables[named[0]]
    scores = {key: names_found([*table.frame.columns], wanted) for key, table in tables.items()}
    best = [key for key, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        cause = f"{len(best)} data frames could hold the table ({listing(best)})"
        raise InputError.at(Place(name), cause, f"Choose one with {option('sheet', 'NAME')}.")
    return tables[best[0]]
