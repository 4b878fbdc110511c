"""The short tables that a notebook shows."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS = 20


def html_table(
    caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] | None = None
) -> str:
    """A table in which every text is escaped. Floats get six digits, and a long table is cut."""
    rows = list(rows)
    lines = [_row("th", header)] if header else []
    lines += [_row("td", row) for row in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        lines.append(_row("td", [f"and {len(rows) - _MOST_ROWS} more"]))
    # The classes keep MathJax from typesetting a name with dollar signs.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="caption-side: top">{escape(caption)}</caption>{"".join(lines)}</table>'
    )


def _row(tag: str, cells: Sequence[object]) -> str:
    texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
