"""Note where a threshold that one file states is read as the price of another file's `effect`."""

from microsim.errors import Place
from microsim.scenario.document import YamlNode
from microsim.scenario.files import Files

_QALYS = "qalys"


def note_stale_threshold(
    base: YamlNode, change: YamlNode, files: Files, knows_base: bool = True
) -> None:
    """Bring `files.stale_thresholds` up to date for `change` being laid over `base`.

    A file that `extends` another `knows_base`, so a threshold of its own is for the base's effect.
    Shared `values` may be laid over any scenario, so theirs is taken to be for QALYs.
    """
    before = _effect(base.value.get("effect"))
    effect = change.value.get("effect", base.value.get("effect"))
    threshold = change.value.get("threshold", base.value.get("threshold"))
    if "threshold" in change.value:
        # A file of values may extend another, and so come with a note of its own.
        own = effect.file if "effect" in change.value else None
        files.stale_thresholds = [note for note in files.stale_thresholds if note[0].file == own]
        if knows_base or "effect" in change.value:
            return
        before = _QALYS
    if threshold is None or threshold.value is None or _effect(effect) == before:
        return
    place = Place(effect.file, effect.line, "effect")
    files.stale_thresholds.append((place, threshold, _effect(effect)))


def _effect(node: YamlNode | None) -> object:
    return (node and node.data()) or _QALYS
