"""The tools that check the manual must notice when a page is wrong."""

import pytest

from docs.tools import examples, refresh, shown_output

PRINTED = "status  al\nactive  1,000\n\ndeferred  20.5\ntotal  1,020.5\n"


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("status al\nactive 1,000\ndeferred 20.5\ntotal 1,020.5", True),
        ("...\nactive  1,000\n...", True),
        ("status  al\n...\ntotal  1,020.5", True),
        ("...\nactive  1,001\n...", False),
        ("...\nactive  -1,000\n...", False),
        ("...\npensioner  1,000\n...", False),
        ("status  al\nactive  1,000", False),
        ("...\ntotal  1,020.5\n...\nactive  1,000\n...", False),
        ("...", False),
        ("", False),
    ],
)
def test_shown_output_may_only_leave_out_marked_lines(shown, is_true):
    assert shown_output.is_true(shown, PRINTED) is is_true


def test_refreshing_corrects_the_figures_and_keeps_the_gaps(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```csv file=in/a.csv\nfirst 1\n```\n```csv append=in/a.csv\nsecond 2\n```\n```sh\ncd in\n```\n"
        "```sh\ncat a.csv\n```\n```text\n...\nsecond {}\n```\n"
        "```sql\nSELECT 6 * 7 AS answer\n```\n```text\n{}```\n"
    )
    page.write_text(text.format(9, ""))
    refresh.refresh(page)
    assert page.read_text() == text.format(2, "answer\n    42\n")


@pytest.mark.parametrize("block", ["sh\nfalse\necho done", "sh status=2\ntrue"])
def test_an_example_with_another_exit_status_fails(block, tmp_path):
    (tmp_path / "page.md").write_text(f"```{block}\n```\n")
    with pytest.raises(examples.ExampleFailed, match="line 1"):
        [*examples.outputs(tmp_path / "page.md", tmp_path)]
