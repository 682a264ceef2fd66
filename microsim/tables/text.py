"""From a file on disk to text, however it was saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from microsim.errors import InputError, Place, nearest

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Read an ordinary file of at most `limit` bytes, or raise an `InputError` to say why not."""
    place = Place(str(path))
    try:
        if not path.exists():
            siblings = (p.name for p in path.parent.iterdir()) if path.parent.is_dir() else ()
            match = nearest(path.name, siblings)
            remedy = f"Did you mean '{match}'?" if match else "Check the path."
            raise InputError.at(place, "there is no such file", remedy)
        if not path.is_file():
            raise InputError.at(place, "this is not a file", "Give the path of a file.")
        if path.stat().st_size > limit:
            cause = f"the file is larger than the limit of {limit / 2**20:g} MiB"
            raise InputError.at(place, cause, "Check that it is the right file, or cut it down.")
        return path.read_bytes()
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        remedy = "Close it if it is open in Excel or elsewhere, and check its path and permissions."
        raise InputError.at(place, cause, remedy) from None


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Give a file's text with one kind of line end, and the code page if it had to be guessed."""
    guessed = None
    try:
        text = data.decode(encoding or unicode_form(data))
    except (UnicodeError, LookupError):
        if encoding:
            raise not_encoded(name, encoding) from None
        text, guessed = _not_unicode(data)
    if "\0" in text:
        raise InputError.at(Place(name), "this is not a text file", "Save it as UTF-8 text.")
    return re.sub(r"\r\r?\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), guessed


def not_encoded(name: str, encoding: str | None) -> InputError:
    """Make the error for a file that is not in the encoding which the user stated."""
    cause = f"the file cannot be read as {encoding}"
    return InputError.at(Place(name), cause, "Check the encoding's name.")


def unicode_form(data: bytes) -> str:
    """Name the Unicode encoding that a byte order mark or zero bytes show, or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def _not_unicode(data: bytes) -> tuple[str, str]:
    """Decode bytes that are not valid Unicode, and name the encoding that was guessed."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays = re.compile("[\udc80-\udcff]")
    head = text[:1_000_000]
    if (
        len(re.findall("[^\x00-\x7f]", head)) >= 4 * len(strays.findall(head))
        and not head.isascii()
    ):
        # A letter from a Windows program has been pasted into UTF-8.
        mended = strays.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return mended, "UTF-8 mixed with cp1252"
    page = _code_page(data)
    return data.decode(page, errors="replace"), page


def _code_page(data: bytes) -> str:
    # Detectors stumble on a few accents among ASCII. Other scripts come in runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data[:1_000_000]).best()
    return best.encoding if best else "cp1252"
