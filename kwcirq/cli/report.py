"""A report that prints as aligned text or as JSON."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any

_LABEL_WIDTH = 22
_WIDTH = 100


def printable(text: str) -> str:
    """The text on one line, with control characters escaped."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Report:
    """Lines for people, and the same facts as `fields` for programs."""

    def __init__(self, title: str, **fields: Any) -> None:
        self._lines = [printable(title)]
        self.fields = fields

    def section(self, title: str) -> None:
        """Starts a group of lines."""
        self._lines += ["", title]

    def line(self, label: str, text: str) -> None:
        """Adds a labelled line, wrapped if it is long."""
        first, rest = f"  {label}".ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH
        self._lines += textwrap.wrap(
            printable(text),
            _WIDTH,
            initial_indent=first,
            subsequent_indent=rest,
            break_long_words=False,
            break_on_hyphens=False,
        )

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]], most: int = 24) -> None:
        """Adds aligned columns, cut short after `most` rows."""
        cells = [list(map(printable, row)) for row in [header, *rows[:most]]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for name, *values in cells:
            columns = [name.ljust(widths[0]), *map(str.rjust, values, widths[1:])]
            self._lines.append("  " + "   ".join(columns))
        if len(rows) > most:
            self._lines.append(f"  ... and {len(rows) - most:,} more; --json gives them all")

    def render(self, *, as_json: bool) -> str:
        """The whole report."""
        if as_json:
            return json.dumps(self.fields, indent=2, default=lambda array: array.tolist())
        return "\n".join(self._lines)
