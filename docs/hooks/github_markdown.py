"""Rewrite Markdown that is written for GitHub, where MkDocs would read it in another way."""

import re

from markdown_it import MarkdownIt

_PARSER = MarkdownIt("commonmark").enable("table")
_NEED_A_BLANK_LINE = ("bullet_list_open", "ordered_list_open", "table_open")


def on_page_markdown(markdown: str, **_: object) -> str:
    """Indent what a list item holds by four spaces, set lists and tables apart, and unescape `|` in code."""
    written = markdown.split("\n")
    lines, blank_before = written.copy(), set()
    for token in _PARSER.parse(markdown):
        if token.map is None:
            continue
        first, end = token.map
        if token.type == "list_item_open":
            marker_width = len(token.info + token.markup) + 1
            for row in range(first + 1, end):
                if written[row].startswith(" "):
                    lines[row] = " " * (4 - marker_width) + lines[row]
            if "" in written[first:end]:  # an item of several paragraphs must end with a blank line
                blank_before.add(end)
        if token.type == "tr_open":
            lines[first] = re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), lines[first])
        if token.type in _NEED_A_BLANK_LINE and token.level == 0:
            blank_before.add(first)
    return "\n".join(f"\n{line}" if row in blank_before else line for row, line in enumerate(lines))
