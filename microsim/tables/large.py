"""Prepare a text file of any size for a database to scan, reading it as `read_table` would.

Most pieces of such a file are so plain that any parser reads them alike, and are simply copied.
The first, the last and any irregular piece go through the same code as a small file.
"""

from __future__ import annotations

import codecs
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from microsim.errors import InputError, Place
from microsim.tables import delimited
from microsim.tables.cells import as_seen, plain_name
from microsim.tables.layout import ROWS_SEARCHED, Row
from microsim.tables.scan import Block, Scan
from microsim.tables.table import Table
from microsim.tables.text import decode, not_encoded, unicode_form

CHUNK_BYTES = 2**20
_BLOCKS_KEPT = 20
"""So many blocks of rows stay in memory, to settle the decimal mark and order of dates."""
_BLANKS = [blank for blank in map(chr, range(0x3001)) if blank.isspace() and blank not in " \n"]
_MARKED = re.compile(r"# |' *[-=+@]")
"""It matches a comment, or the apostrophe that keeps text from being a formula."""
_AS_CP1252 = "microsim-cp1252"


def _stray_byte(error: Any) -> tuple[str, int]:
    """Decode as cp1252 the bytes that are not UTF-8. This is a codec's error handler."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _stray_byte)


def copy_rows(
    path: Path,
    plain: Path,
    parsed: Path,
    columns: Sequence[str],
    decimal: str | None,
    encoding: str | None,
) -> Table:
    """Write the table's rows into two UTF-8 files, and return its first rows.

    `plain` has the file's separator, and a row for each of the file's lines, with empty cells for
    those that it does not hold. `parsed` is CSV, with each row's line in a first column.
    """
    guessed = None
    while True:
        try:
            chunks = _chunks(path, encoding or guessed, "replace" if guessed else "strict")
            if guessed and guessed.startswith("UTF-8 mixed"):
                chunks = _chunks(path, "utf-8", _AS_CP1252)
            with plain.open("wb") as copy, parsed.open("w", encoding="utf-8", newline="") as rest:
                scan, first = _copy(map(as_seen, chunks), str(path), columns, copy, rest)
            return scan.table(first, decimal, guessed)
        except UnicodeDecodeError as error:
            # The first accent may come after millions of plain rows. Guess from there, and restart.
            if encoding:
                raise not_encoded(str(path), encoding) from None
            guessed = decode(error.object, str(path))[1] or "cp1252"
        except LookupError:
            raise not_encoded(str(path), encoding) from None


def _copy(
    pieces: Iterator[str], name: str, columns: Sequence[str], plain: IO[bytes], parsed: IO[str]
) -> tuple[Scan, list[Block]]:
    """Copy the plain pieces to `plain`, and write the other pieces' rows to `parsed`.

    It returns the scan, which knows the header, and the first blocks of parsed rows.
    """
    start, wanted = next(pieces).lstrip("\ufeff"), set(map(plain_name, columns))
    opening, separator = delimited.split(start, name, wanted)
    scan: Scan | None = None

    def irregular_rows() -> Iterator[Row]:
        yield from opening
        lines, copied, ahead = start.count("\n"), 0, list[str]()
        for following in itertools.chain(pieces, [None]):
            ahead += [following] if following else []
            # Only a piece with a footer's worth of lines after it can be known to hold no footer.
            while ahead and (following is None or _lines(ahead[1:]) > ROWS_SEARCHED):
                piece = ahead.pop(0)
                if "\0" in piece:
                    raise InputError.at(Place(name), "this is not a text file", "Export it again.")
                if following is not None and scan and _is_plain(piece, scan):
                    plain.write(f"{separator}\n".encode() * (lines - copied) + piece.encode())
                    copied = lines + piece.count("\n")
                else:
                    yield from delimited.later_rows(piece, separator, name, lines)
                lines += piece.count("\n")

    scan, first = Scan(irregular_rows(), name, wanted, start, separator), list[Block]()
    writer = csv.writer(parsed, lineterminator="\n")
    for lines, cells in scan.blocks():
        first += [(lines, cells)] if len(first) < _BLOCKS_KEPT else []
        writer.writerows([line, *row] for line, row in zip(lines, cells.tolist(), strict=True))
    return scan, first


def _lines(pieces: list[str]) -> int:
    return sum(piece.count("\n") for piece in pieces)


def _is_plain(piece: str, scan: Scan) -> bool:
    """Say whether each line of a piece is a row of data that needs only its spaces trimmed."""
    separator, width = scan.separator or " ", len(scan.header)
    if separator == " " or width < 2 or piece.startswith("\n") or "\n\n" in piece:
        return False
    blanks = (
        blank
        for blank in _BLANKS
        if blank != separator and (blank.isascii() or not piece.isascii())
    )
    if any(blank in piece for blank in blanks) or all(name in piece for name in scan.header):
        return False
    if ("#" in piece or "'" in piece) and _MARKED.search(piece):
        return False
    mark = re.escape(separator)
    cell = rf'(?:"[^"\n]*+"|[^"\n{mark}]*+)'
    return bool(re.fullmatch(rf"(?:{cell}(?:{mark}{cell}){{0,{width - 1}}}+\n)*+", piece))


def _chunks(path: Path, encoding: str | None, errors: str) -> Iterator[str]:
    """Decode the file in pieces that end between rows, with one kind of line end."""
    with path.open("rb") as stream:
        data, rest = stream.read(CHUNK_BYTES), ""
        decoder = codecs.getincrementaldecoder(encoding or unicode_form(data))(errors)
        while data:
            text = rest + decoder.decode(data)
            whole = text.rstrip("\r")  # Its "\n" may be in the next piece.
            held = text[len(whole) :]
            if "\r" in whole:
                whole = whole.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            rows, newline, rest = whole.rpartition("\n")
            while rows.count('"') % 2 and len(rest) < 10_000 and "\n" in rows:
                rows, _, inside_quotes = rows.rpartition("\n")
                rest = f"{inside_quotes}\n{rest}"
            yield rows + newline
            data, rest = stream.read(CHUNK_BYTES), rest + held
        yield (rest + decoder.decode(b"", final=True)).replace("\r", "\n").rstrip("\x1a")
