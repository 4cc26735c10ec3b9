"""Finds the nearest spelling among many names, for many words."""

import collections
import difflib
from collections.abc import Iterable

import numpy as np

_LEAST_LIKENESS, _MOST_LETTERS = 0.55, 100  # as in `inputs.errors.suggestion`


class Spellings:
    """Picks the name that `suggestion` would, but compares each word with only a few of the names."""

    def __init__(self, names: Iterable[str]) -> None:
        # Of names that are equally near, difflib takes the last in the alphabet.
        self._names = sorted(names, reverse=True)
        self._lengths = np.array([*map(len, self._names)])
        # By letter, how often each name has it.
        self._counts = collections.defaultdict[str, np.ndarray](lambda: np.zeros(len(self._names), np.int32))
        for place, name in enumerate(self._names):
            for letter, count in collections.Counter(name).items():
                self._counts[letter][place] = count

    def nearest(self, word: str) -> str | None:
        """Returns the name that is most like the word, or None if no name is near enough."""
        word = word.lower()[:_MOST_LETTERS]
        letters = collections.Counter(word).items()
        shared = sum(np.minimum(self._counts[letter], count) for letter, count in letters)
        # No name is more like the word than if all the letters that they share were in the same order.
        lengths = self._lengths + len(word)
        at_most = np.divide(2.0 * shared, lengths, out=np.ones(len(lengths)), where=lengths > 0)
        matcher, best, best_name = difflib.SequenceMatcher(b=word), (_LEAST_LIKENESS, ""), None
        for _ in self._names:
            place = int(at_most.argmax())
            name = self._names[place]
            if (at_most[place], name) < best:
                break
            matcher.set_seq1(name)
            if (likeness := (matcher.ratio(), name)) >= best:
                best, best_name = likeness, name
            at_most[place] = -1.0
        return best_name
