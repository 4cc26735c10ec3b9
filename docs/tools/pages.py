"""The pages of the manual, and the fenced blocks in them."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_FENCE = re.compile(r"^```(?P<info>.*)\n(?P<text>(?:.*\n)*?)```$", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    """A fenced block. Its first line gives the language and any options, as in `toml file=plan.toml`."""

    language: str
    options: dict[str, str]
    text: str
    introduction: str  # the prose between the block before it and this one
    line: int
    span: tuple[int, int]  # where `text` lies in the page, in characters


def blocks(page: Path) -> list[Block]:
    content, found, last_end = page.read_text("utf-8"), [], 0
    for fence in _FENCE.finditer(content):
        language, *options = fence["info"].split() or [""]
        found.append(
            Block(
                language=language,
                options={name: value for name, _, value in (option.partition("=") for option in options)},
                text=fence["text"],
                introduction=content[last_end : fence.start()],
                line=content.count("\n", 0, fence.start()) + 1,
                span=fence.span("text"),
            )
        )
        last_end = fence.end()
    return found


def prose(page: Path) -> str:
    """Returns the page without its fenced blocks."""
    return _FENCE.sub("", page.read_text("utf-8"))


def anchors(page: Path) -> list[str]:
    """Returns the name that a link uses for each heading, as GitHub makes it."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
