"""Named extensions that are imported on first use, so that argument parsers can list them."""

import pkgutil
from typing import Any

from kwcirq.core import checks


class Registry(dict[str, Any]):
    """Maps each name to a class or function, or to its place as "package.module:name".

    Args:
        kind: What the entries are, for messages.
        entries: The entries, in order of preference.
    """

    def __init__(self, kind: str, entries: dict[str, Any]) -> None:
        super().__init__(entries)
        self.kind = kind

    def choices(self) -> tuple[str, ...]:
        """What a user may ask for: "auto" or a name."""
        return ("auto", *self)

    def checked(self, name: Any) -> str:
        """The name, if it is one of the choices."""
        return checks.choice(self.kind, name, self.choices())

    def load(self, name: str) -> Any:
        """The entry with this name."""
        entry = self[checks.choice(self.kind, name, self)]
        return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
