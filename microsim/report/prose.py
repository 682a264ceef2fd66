"""Lists and counts as they read within a sentence."""

from collections.abc import Iterable

from microsim.errors import listing


def series(items: Iterable[object], most: int = 8) -> str:
    """Such as "a, b and c". A long one ends with the number that were left off."""
    texts = [str(item) for item in items]
    if not 2 <= len(texts) <= most:
        return listing(texts, most)
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def quoted(labels: Iterable[str], most: int = 8) -> str:
    """A `series` of labels. One of several words is quoted, to show where it ends."""
    return series((f"'{label}'" if " " in label else label for label in labels), most)


def counted(count: int, noun: str) -> str:
    """Such as "1 draw" or "1,000 draws"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
