"""The range of values that suits an input, as a workbook's check words it."""

from microsim.model import Model
from microsim.numeric import FINITE, POSITIVE, Domain


def suited_domain(model: Model, subject: str | tuple[str, str]) -> Domain:
    """The values that suit a parameter, or a table's column, as at most 1 suits a utility.

    For a column that is the narrowest range that holds the limits of all its cells. It is `FINITE`
    if there are no limits.
    """
    inputs = model.named_inputs.values()
    names = (
        [subject] if isinstance(subject, str) else [i.name for i in inputs if i.subject == subject]
    )
    limits = [model.input_limits[name] for name in names if name in model.input_limits]
    low = max(min((own[0] for own in limits), default=FINITE.low), FINITE.low)
    high = min(max((own[1] for own in limits), default=FINITE.high), FINITE.high)
    ends = ["above 0" if low == POSITIVE.low else f"at least {low:g}"] * (low > FINITE.low)
    ends += [f"at most {high:g}"] * (high < FINITE.high)
    return Domain(" and ".join(ends), float(low), float(high)) if ends else FINITE
