"""Writes docs/api.md from the docstrings of the public names. A test holds the page current."""

import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fieldtheory
import kwcirq

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = {
    "kwcirq": kwcirq,
    "fieldtheory": fieldtheory,
    "kwcirq.gates": kwcirq.gates,
    "kwcirq.theta": kwcirq.theta,
    "kwcirq.paper": kwcirq.paper,
}
INTRODUCTION = """\
# API reference

`scripts/api_reference.py` writes this page from the docstrings, and the tests run its examples.
They assume `import cirq, fieldtheory, kwcirq`, `import numpy as np` and `from kwcirq import gates`.

These names are public: programs written against them keep working in later releases. Other modules,
names that begin with an underscore, and the constructors of results are not. A later release may
plan a cheaper circuit for the same request. "The paper" is [arXiv:2109.10918](references.md).

Every gate decomposes to CNOTs and one-qubit gates, and inverts, controls, compares, prints and
serialises as Cirq's own do. A register named `work` must start in |0⟩, and ends there.
"""


def public_objects(module: Any) -> dict[str, Any]:
    """A module's public functions and classes."""
    found = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {n: o for n, o in found.items() if inspect.isfunction(o) or inspect.isclass(o)}


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that a class does not get from Cirq or a public base."""
    public = {each for module in MODULES.values() for each in public_objects(module).values()}
    seen: set[str] = set()
    for base in kind.__mro__:
        if not base.__module__.startswith(("kwcirq", "fieldtheory")) or base in public - {kind}:
            return
        # In a class with slots, attrs keeps the cached properties inside __getattr__.
        closure = inspect.signature(vars(base).get("__getattr__", lambda: None)).parameters
        cached = closure["cached_properties"].default if "cached_properties" in closure else {}
        for name, member in {**vars(base), **cached}.items():
            member = property(member) if name in cached else member
            kinds = property, functools.cached_property, classmethod, staticmethod
            documented = isinstance(member, kinds) or inspect.isfunction(member)
            if documented and member.__doc__ and not name.startswith("_") and name not in seen:
                seen.add(name)
                yield name, member


def _signature(function: Any) -> str:
    """The arguments and defaults. Annotations are left to the editor, as NumPy's run to lines."""
    if isinstance(function, property | functools.cached_property):
        return ""
    if inspect.isclass(function) and issubclass(function, Warning):
        return ""
    parameters = []
    for each in inspect.signature(getattr(function, "__func__", function)).parameters.values():
        if each.name not in ("self", "cls"):
            plain = each.default is each.empty or isinstance(
                each.default, int | float | str | tuple | None
            )
            parameters.append(
                each.replace(annotation=each.empty, default=each.default if plain else ...)
            )
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def _prose(text: str) -> str:
    """Text with Markdown's own characters escaped, outside code."""
    pieces = " ".join(text.split()).split("`")
    pieces[::2] = [re.sub(r"([*<\[]|(?<!\w)_)", r"\\\1", piece) for piece in pieces[::2]]
    return "`".join(pieces)


def _wrapped(text: str, first: str = "") -> str:
    options = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(
        text, 104, initial_indent=first, subsequent_indent=" " * len(first), **options
    )


def _markdown(docstring: str) -> Iterator[str]:
    """The blocks of a Google-style docstring."""
    for block in re.split(r"\n\n(?=\S)", inspect.cleandoc(docstring)):
        title, _, rest = block.partition("\n")
        body = textwrap.dedent(rest)
        if title == "Example:":
            yield f"```pycon\n{body}\n```"
        elif title in ("Args:", "Attributes:", "Raises:", "Warns:"):
            entries = (entry.split(": ", 1) for entry in re.split(r"\n(?=\S)", body))
            items = (_wrapped(f"`{name}`: {_prose(text)}", "- ") for name, text in entries)
            yield title.replace("Args", "Arguments") + "\n\n" + "\n".join(items)
        else:
            yield _wrapped(_prose(block))


def _entry(name: str, documented: Any) -> Iterator[str]:
    yield f"### {'class ' * inspect.isclass(documented)}`{name}`"
    # A result is made by a function, and so its example does not call it.
    if not inspect.isclass(documented) or f"{name}(" in documented.__doc__:
        yield _wrapped(f"`{name}{_signature(documented)}`")
    yield from _markdown(documented.__doc__)
    for member_name, member in members(documented) if inspect.isclass(documented) else ():
        summary, *rest = _markdown(member.__doc__)
        yield _wrapped(f"**`.{member_name}{_signature(member)}`** {' '.join(summary.split())}")
        yield from rest


def page() -> str:
    """The whole page."""
    blocks = [INTRODUCTION.rstrip()]
    for title, module in MODULES.items():
        objects = public_objects(module)
        summary = inspect.cleandoc(module.__doc__ or "").split("\n\n")[0]
        blocks += [f"## `{title}`", _wrapped(_prose(summary))]
        links = (
            f"[`{n}`](#{'class-' * inspect.isclass(o)}{n.lower()})" for n, o in objects.items()
        )
        blocks.append(_wrapped(", ".join(links)))
        if others := [name for name in module.__all__ if name not in objects]:
            blocks.append(_wrapped(f"It also has {', '.join(f'`{name}`' for name in others)}."))
        for name, documented in objects.items():
            blocks += _entry(name, documented)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
