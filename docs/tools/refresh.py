"""Writes the manual's tables of settings again, and corrects the output that its pages show.

Run it with `python3 start.py manual`. To refresh only some pages, name them.
"""

import sys
import tempfile
from pathlib import Path

from docs.tools import examples, settings_page, shown_output
from docs.tools.pages import PAGES


def refresh(page: Path) -> None:
    content = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        outputs = [*examples.outputs(page, Path(folder))]
    # From the last block to the first, so that a change does not move the blocks that are still to come.
    for block, printed in reversed(outputs):
        if block.language == "text" and not shown_output.is_true(block.text, printed):
            start, end = block.span
            content = content[:start] + shown_output.corrected(block.text, printed) + content[end:]
            print(f"{page.name}, line {block.line}: the output has changed. Check the sentences about it.")
    page.write_text(content, "utf-8")


def main() -> None:
    settings_page.refresh()
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        try:
            refresh(page)
        except examples.ExampleFailed as failure:
            sys.exit(f"{page}: {failure}")


if __name__ == "__main__":
    main()
