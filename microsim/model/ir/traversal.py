"""The one traversal of the typed model, which serves whole strategies and single expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

Kind = TypeVar("Kind", bound="Element")
Root = TypeVar("Root", bound="Element")
Kinds: TypeAlias = type | tuple[type, ...]


class Element:
    """An element of the typed model: a frozen dataclass whose fields may hold other elements.

    A field may hold them directly, or within tuples and dictionaries.
    """

    @cached_property
    def parts(self) -> tuple[Element, ...]:
        """The elements that its fields hold, in the order of the fields."""
        return tuple(_within(self.as_dict().values()))

    @cached_property
    def reads(self) -> frozenset[str]:
        """The keys of the variables that a scope must hold for this element to be worked out."""
        return frozenset().union(*(part.reads for part in self.parts))

    def as_dict(self) -> dict[str, Any]:
        """Its fields by name, without what it has cached."""
        return {name: getattr(self, name) for name in cast(Any, self).__dataclass_fields__}

    def __getstate__(self) -> dict[str, Any]:
        return self.as_dict()  # What is cached may hold closures, which cannot be pickled.


@dataclass(frozen=True)
class Together(Element):
    """Several elements as one, so that what they share is walked through once."""

    elements: tuple[Element | None, ...]


def walk(root: Element, kind: type[Kind], stop: Kinds = ()) -> Iterator[Kind]:
    """Each element of this kind in `root`, once, with every element after its own parts.

    Below the root, the walk does not enter an element of the kinds in `stop`, but does give it.
    """
    seen, path = {id(root)}, [(root, iter(root.parts))]
    while path:
        for part in path[-1][1]:
            if id(part) not in seen:
                seen.add(id(part))
                if part.parts and not isinstance(part, stop):
                    path.append((part, iter(part.parts)))
                    break
                if isinstance(part, kind):
                    yield part
        else:
            if isinstance(finished := path.pop()[0], kind):
                yield finished


def rewritten(
    root: Root, kind: type[Kind], rule: Callable[[Kind], Element], stop: Kinds = ()
) -> Root:
    """`root` with `rule(element)` in place of each element of this kind, from the inside out.

    Whatever the rule leaves alone is shared with the original, and keeps what it has cached.
    """
    new: dict[int, Element] = {}
    for old in walk(root, Element, stop):
        made: Any = old
        if not new.keys().isdisjoint(map(id, old.parts)) and (
            old is root or not isinstance(old, stop)
        ):
            made = replace(made, **_swapped(made.as_dict(), new))
        if (made := rule(made) if isinstance(made, kind) else made) is not old:
            new[id(old)] = made
    return cast(Root, new.get(id(root), root))


def _within(values: Iterable[object]) -> Iterator[Element]:
    for value in values:
        if isinstance(value, Element):
            yield value
        elif isinstance(value, tuple | dict):
            yield from _within(value.values() if isinstance(value, dict) else value)


def _swapped(value: Any, new: dict[int, Element]) -> Any:
    if isinstance(value, tuple):
        return tuple(_swapped(item, new) for item in value)
    if isinstance(value, dict):
        return {key: _swapped(item, new) for key, item in value.items()}
    return new.get(id(value), value)
