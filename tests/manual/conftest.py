import os
import re

import pytest
from follow import BLOCK, PICTURE, follow

NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
CHOSEN = re.compile(r"\((simpy|vector|compiled)\s+engine")
"""Which of these `auto` takes depends on the machine's speed."""


def assert_same_output(shown, printed):
    """The same words. A number may differ in its last digit, as between two processors."""
    shown, printed = (CHOSEN.sub("(engine", text).replace(os.sep, "/") for text in (shown, printed))
    words = [re.sub(r"[\s─]+", " ", NUMBER.sub("#", text)) for text in (shown, printed)]
    assert words[0] == words[1], "Run `make pictures`."
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        last_digit = 10.0 ** -len(old.partition(".")[2]) if "." in old or "," in old else 0
        expected = pytest.approx(float(old.replace(",", "")), rel=1e-4, abs=1.01 * last_digit)
        assert float(new.replace(",", "")) == expected, "Run `make pictures`."


@pytest.fixture(scope="session")
def followed(tmp_path_factory):
    """Follow a page in an empty folder, check what it shows, and give that folder."""

    def check(page):
        folder, text = tmp_path_factory.mktemp(page.stem), page.read_text("utf-8")
        shown = [block for language, block in BLOCK.findall(text) if language == "output"]
        for pair in zip(shown, follow(page, folder), strict=True):
            assert_same_output(*pair)
        assert [file for _, file in PICTURE.findall(text) if not (folder / file).exists()] == []
        return folder

    return check
