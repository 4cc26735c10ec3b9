"""Gives the engine's own messages a heading, and puts them into Indonesian.

A run stores its warnings as English text, and so did every earlier release. So a message is recognised by
its wording. `messages_id.toml` has one table for each heading. In it, each key is a message with {} in
place of the parts that vary, and its value is the Indonesian, with those parts as {0}, {1} and so on. A
part that is itself one of our phrases is written {0!t}, and is translated in turn.
"""

import functools
import re
import tomllib
from collections.abc import Iterator
from importlib import resources

OTHER = "Other"  # the heading of a message that is not known
_NOT_WARNINGS = ("Rejected rows", "How the inputs were read", "Phrases", "Kinds of table")
# These wrap another whole message. They are tried first, or the inner message's pattern could match both.
_AROUND_OTHERS = ("In the scenario {}: {}", "{} (in the scenario {})")
_PLACE = re.compile(r"\{(\d+)(!t)?\}")


@functools.cache
def _known() -> list[tuple[str, list[str], str]]:
    """Returns each known message's heading, fixed pieces of English, and Indonesian text.

    The messages with the most fixed text come first, so that the closest match is found first.
    """
    text = resources.files("outputs").joinpath("messages_id.toml").read_text("utf-8")
    entries = [
        (heading, english.split("{}"), indonesian)
        for heading, messages in tomllib.loads(text).items()
        for english, indonesian in messages.items()
    ]
    return sorted(
        entries, key=lambda entry: ("{}".join(entry[1]) not in _AROUND_OTHERS, -sum(map(len, entry[1])))
    )


def _parts_between(pieces: list[str], message: str) -> list[str] | None:
    """Returns the parts of a message that vary, or None if it does not have these fixed pieces."""
    if len(pieces) == 1:
        return [] if message == pieces[0] else None
    first, *middle, last = pieces
    if not message.startswith(first) or not message[len(first) :].endswith(last):
        return None
    rest, parts = message[len(first) : len(message) - len(last)], []
    for piece in middle:
        part, found, rest = rest.partition(piece)
        if not found:
            return None
        parts.append(part)
    return [*parts, rest]


def _matches(message: str) -> Iterator[tuple[str, str, list[str]]]:
    for heading, pieces, indonesian in _known():
        if (parts := _parts_between(pieces, message)) is not None:
            yield heading, indonesian, parts


def heading_of(message: str) -> str:
    """Returns the heading under which the report lists this warning."""
    return next((heading for heading, _, _ in _matches(message) if heading not in _NOT_WARNINGS), OTHER)


def in_indonesian(message: str) -> str:
    """Returns the message in Indonesian. A message that is not known stays in English, so nothing is lost."""
    _, indonesian, parts = next(_matches(message), (OTHER, "{0}", [message]))
    return _PLACE.sub(
        lambda place: in_indonesian(parts[int(place[1])]) if place[2] else parts[int(place[1])], indonesian
    )
