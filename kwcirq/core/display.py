"""Results as tables in a notebook."""

import html
from collections.abc import Iterable, Sequence


def html_table(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """A table for `_repr_html_`. Cells are escaped, and each row's first is its heading."""

    def cell(tag: str, value: object) -> str:
        text = f"{value:,}" if type(value) is int else str(value)
        return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'

    lines = ["".join(cell("th", name) for name in header)] if header else []
    lines += [cell("th", name) + "".join(cell("td", v) for v in values) for name, *values in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"
