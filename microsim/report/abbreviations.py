"""The field's abbreviations and terms, which a report spells out where it first uses them."""

import re
from collections.abc import Iterable

MEANINGS = {
    "AIC": "Akaike information criterion",
    "BIC": "Bayesian information criterion",
    "DALY": "disability-adjusted life-year",
    "EVPI": "expected value of perfect information",
    "EVPPI": "expected value of partial perfect information",
    "EVSI": "expected value of sample information",
    "ICER": "incremental cost-effectiveness ratio",
    "Monte Carlo error": "the chance variation that comes from simulating a limited number of "
    "patients, which shrinks as more are simulated",
    "QALY": "quality-adjusted life-year",
}
"""Only those with one meaning: in a user's text, PSA may be prostate-specific antigen."""
_USE = re.compile(rf"\b({'|'.join(MEANINGS)})s?\b")


def key(texts: Iterable[str], known: set[str]) -> str:
    """Spell out the abbreviations that are new in `texts`, and add them to those `known`.

    One that the texts themselves spell out is left to them. Empty if there are none.
    """
    text = " ".join(texts).replace("Monte Carlo standard error", "Monte Carlo error")
    new = [short for short in dict.fromkeys(_USE.findall(text)) if short not in known]
    known.update(new)
    unexplained = [short for short in new if MEANINGS[short].lower() not in text.lower()]
    return " ".join(f"{short}: {MEANINGS[short]}." for short in unexplained)
