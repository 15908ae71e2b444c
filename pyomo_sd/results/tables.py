"""Rows as CSV, HTML or aligned text. Whatever a name holds, it stays text."""

import csv
import html
import io
from collections.abc import Iterable, Sequence
from typing import Any

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Text with its control characters escaped, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def csv_text(rows: Iterable[Sequence[Any]], quotes: bool = True) -> str:
    """Rows as CSV. Without `quotes`, a reader must split each line at its last comma."""
    cells, text = [[_cell(value, quotes) for value in row] for row in rows], io.StringIO()
    if not quotes:
        return "".join(",".join(map(str, row)) + "\n" for row in cells)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


def csv_of_records(records: Sequence[Sequence[tuple[str, Any]]]) -> str:
    """CSV with a header, from records that each pair the same titles with their own values."""
    titles = [[title for title, _ in record] for record in records[:1]]
    return csv_text([*titles, *([value for _, value in record] for record in records)])


def _cell(value: Any, quotes: bool) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value).replace("\n", " ")
    if quotes:
        return "'" * text.lstrip().startswith(_FORMULA_STARTS) + text
    return ",".join(
        _cell(part.lstrip('"'), True) if _is_risky(part) else part for part in text.split(",")
    )


def _is_risky(part: str) -> bool:
    """Whether a spreadsheet could take this for a formula. The `-1]` of `x[0,-1]` is none."""
    return part.lstrip('" ').startswith(_FORMULA_STARTS) and not part[1:].rstrip("]").isdigit()


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows as an HTML table, with the first as its header."""

    def line(tag: str, row: Sequence[str]) -> str:
        cells = (f'<{tag} style="text-align: left">{html.escape(one)}</{tag}>' for one in row)
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """Rows as aligned text. The last cell of a short row may be of any length."""
    listed = list(rows)
    widths = [
        max(len(row[column]) for row in listed if column < len(row) - 1)
        for column in range(max(map(len, listed), default=0) - 1)
    ]
    lines = ("  ".join([*map(str.ljust, row[:-1], widths), row[-1]]).rstrip() for row in listed)
    return printable("\n".join(lines))
