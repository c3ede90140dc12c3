"""What a reader is told of the events that are reweighted: that they have three tags, or two.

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
# Only whole words, so that a path such as skims/3b/data.root stays as it is.
_WORD_START = r"(?<![\w/\\.-])"
_WORD_END = r"(?![\w/\\-]|\.\w)"
_PHRASE = re.compile(f"{_WORD_START}(?:{'|'.join(_FOR_TWO_TAGS)}){_WORD_END}")


@dataclass(frozen=True)
class TagWording:
    """The words for a run with this ``selection.low_tags``. Keys such as three_tag never change."""

    low_tags: int

    def reword(self, text: str) -> str:
        """The ``text``, which was written for three tags, as it is true of this run."""
        if self.low_tags == 3:
            return text
        return _PHRASE.sub(lambda phrase: _FOR_TWO_TAGS[phrase.group()], text)
