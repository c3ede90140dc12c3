"""What a reader is told of the events that are reweighted: that they have three tags, or two, or are loose.

Every title, sentence and template is written for three tags, and passes through ``TagWording`` on its way out.
"""

import re
from dataclasses import dataclass

_FOR_TWO_TAGS = {
    "3b": "2b",
    "4b/3b": "4b/2b",
    "three-tag": "two-tag",
    "Three-tag": "Two-tag",
    "three tags": "two tags",
}
_FOR_A_TABLE = {
    "HH → 4b": "Search",
    "4b/3b": "tight/loose",
    "3b": "loose",
    "4b": "tight",
    "three-tag": "loose",
    "Three-tag": "Loose",
    "four-tag": "tight",
    "Four-tag": "Tight",
    "has three tags": "is loose",
    "four tags": "tight events",
    "with both tag counts": "among loose and tight events",
    "either tag count": "loose or tight events",
    "the Higgs mass": "the SR's centre",
    "two dijet masses, in GeV,": "its masses",
    "the jets and the year": "the features and the year",
}
# Only whole words, so that a path such as skims/3b/data.root stays as it is.
_WORD_START = r"(?<![\w/\\.-])"
_WORD_END = r"(?![\w/\\-]|\.\w)"


@dataclass(frozen=True)
class TagWording:
    """The words for a run with this ``selection.low_tags``, or one that ``is_table``. Keys never change."""

    low_tags: int
    is_table: bool = False

    def reword(self, text: str) -> str:
        """The ``text``, which was written for three tags, as it is true of this run."""
        if self.low_tags == 3 and not self.is_table:
            return text
        words = _FOR_A_TABLE if self.is_table else _FOR_TWO_TAGS
        return re.sub(f"{_WORD_START}(?:{'|'.join(words)}){_WORD_END}", lambda phrase: words[phrase.group()], text)

    def title(self, text: str) -> str:
        """The same for a title, which begins with a capital."""
        reworded = self.reword(text)
        return reworded[:1].upper() + reworded[1:]
