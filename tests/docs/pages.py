"""The manual's pages, and their fenced blocks."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    place: str
    language: str
    text: str

    @property
    def file_name(self):
        """A block whose first line is a comment such as `# counter.py` is that file."""
        named = re.match(r"# ([\w-]+\.(?:py|yaml))\n", self.text)
        return named and named[1]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            f"{page.name}:{len(text[: found.start()].splitlines()) + 1}", found[1], textwrap.dedent(found[2])
        )
        for found in _FENCED.finditer(text)
    ]


def prose(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))
