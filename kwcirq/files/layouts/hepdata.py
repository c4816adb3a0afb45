"""HEPData's tables, as YAML or CSV: values against the bins of independent variables."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from kwcirq.files import pairs
from kwcirq.files.base import Layout, Source
from kwcirq.files.entries import Entries, check_dimensions
from kwcirq.files.numerals import is_number
from kwcirq.files.table.layout import is_table
from kwcirq.files.table.rows import cells_of
from kwcirq.files.text import Line, comments, filled_lines

if TYPE_CHECKING:
    import pandas as pd

_MAX_YAML = 16 * 2**20  # PyYAML takes some fifty times a file's size in memory
_MAX_NESTING = 20  # HEPData's own goes seven deep, and far more would overflow libyaml's stack
_IS_YAML = re.compile(r"^(?:in)?dependent_variables *+: *+(?:$|[\[#])", re.MULTILINE)
_IS_CSV = re.compile(r'\s*+"?#: |(?:.*+\n){0,9}?.* LOW"?[,;\t].* HIGH"?[,;\t]')
_RUN = re.compile(r'(?:^(?!"?#|[,;\t ]*+$).++\n?)++', re.MULTILINE)


@attrs.frozen
class _Variable:
    """A dependent variable. `values`, and each independent variable's `bins`, go by line."""

    name: str
    bins: Sequence["pd.Series"]
    values: "pd.Series"
    notes: Sequence[Line]
    has_errors: bool


def _bin(*edges: str) -> str:
    """A label for a value, or for a bin from low to high, however their numbers are spelled."""
    plain = [is_number(x) and not x.strip("+-.eE0123456789") for x in edges]
    return " to ".join(f"{float(x):.15g}" if p else x for x, p in zip(edges, plain, strict=True))


def _entries(variables: Sequence[_Variable], source: Source) -> Entries:
    import pandas as pd

    matrices = [each for each in variables if each.bins and len(each.bins) % 2 == 0]
    if matrices:
        chosen, cautions = source.choose([each.name for each in matrices])
        used = [matrices[chosen]]
        if len(matrices) < len(variables):
            cautions.append("Tables that are not matrices, such as the means, are left out.")
        (i, j, n, labels), values = _positions(used[0].bins), used[0].values
    elif variables and all(len(x.bins) == 1 and len(x.values) == len(variables) for x in variables):
        # Each dependent variable is one column of the matrix.
        used, n, (_, cautions) = list(variables), len(variables), source.choose(["the matrix"])
        check_dimensions(n)
        j, i = np.divmod(np.arange(n * n), n)
        labels, values = tuple(used[0].bins[0]), pd.concat([each.values for each in used])
    else:
        raise ValueError(
            "This HEPData table is no matrix: its values do not stand against two sets of bins. "
            "Download the record's covariance table."
        )
    if any(each.has_errors for each in used):
        cautions.append("The errors on the entries of the matrix are left out.")
    entries = pairs.entries(i, j, n, labels, values, source.decimal)
    if n > 1 and np.isin(entries.values.diagonal(), (1, 100)).all():
        cautions.append(
            "The diagonal is that of a correlation matrix, but it is read as the covariance. Give "
            "it with the standard deviations, in JSON or to Gaussian.from_units."
        )
    return attrs.evolve(entries, notes=[x for each in used for x in each.notes], cautions=cautions)


def _positions(bins: Sequence["pd.Series"]) -> tuple[Any, ...]:
    """`pairs.by_keys`, where a bin in several quantities is listed as x y x y or as x x y y."""

    def joined(parts: Sequence["pd.Series"]) -> "pd.Series":
        return parts[0].str.cat(list(parts[1:]), sep=", ") if parts[1:] else parts[0]

    rows, columns = joined(bins[: len(bins) // 2]), joined(bins[len(bins) // 2 :])
    if set(rows) != set(columns):
        rows, columns = joined(bins[::2]), joined(bins[1::2])
    return pairs.by_keys(rows, columns)


def _read_csv(source: Source) -> Entries:
    return _entries(list(_csv_variables(source.text)), source)


def _csv_variables(text: str) -> Iterator[_Variable]:
    """One for each run of lines below a header. Comments above it hold its name and qualifiers."""
    import pandas as pd

    end, line, title = 0, 1, ""
    about: list[Line] = []
    qualifiers: list[Line] = []
    for start, stop in _blocks(text):
        for number, note in filled_lines(text[end:start]):
            if match := re.match(r'"?#: name: *(.*)', note):
                title, about = match[1].rstrip(',;\t"'), []
            metadata = re.match(r'"?#: (?:[a-z_]+|keyword [^:]*):', note)
            (about if metadata else qualifiers).append((line + number - 1, note))
        first = line + text.count("\n", end, start)
        end, line = stop, first + text.count("\n", start, stop)
        header, _, body = text[start:stop].partition("\n")
        delimiter = _delimiter(header)
        names, row = cells_of(header, delimiter), cells_of(body.strip().split("\n")[0], delimiter)
        if len(names) < 2 or (not any(map(is_number, row)) and row[-1:] != ["-"]):
            about += [(first + k - 1, x) for k, x in filled_lines(text[start:stop])]  # prose
            continue
        cells = pairs.frame(body, first + 1, delimiter, len(names))
        # The value is the last column before any pairs of errors, "stat +" and "stat -".
        last = len(names) - 1
        while last > 1 and names[last].endswith("-") and names[last - 1].endswith("+"):
            last -= 2
        bins = [
            pd.Series(map(_bin, *(cells[k] for k in columns)), cells.index, object)
            for columns in _bin_columns(names[:last])
        ]
        details = [" ".join(filter(None, cells_of(x, delimiter)))[3:] for _, x in qualifiers]
        name = ", ".join(filter(None, [title, names[last], *details]))
        notes = [*about, *qualifiers, (first, names[last])]
        yield _Variable(name, bins, cells[last], notes, last < len(names) - 1)
        qualifiers = []


def _delimiter(line: str) -> str:
    return max(",;\t", key=lambda d: len(cells_of(line, d)))


def _blocks(text: str) -> list[list[int]]:
    """The span of each run of lines. One that begins with values carries on the one before it."""
    spans: list[list[int]] = []
    heading = None
    for run in _RUN.finditer(text):
        line = run[0].partition("\n")[0]
        first, *rest = cells_of(line, _delimiter(line)) or [""]
        if spans and first != heading and any(is_number(x) or x == "-" for x in rest):
            spans[-1][1] = run.end()
        else:
            spans.append(list(run.span()))
            heading = first
    return spans


def _bin_columns(names: Sequence[str]) -> Iterator[list[int]]:
    """For each independent variable, the columns of its edges, or else that of its value."""
    for k, name in enumerate(names):
        if name.endswith(" LOW") and k + 1 < len(names):
            yield [k, k + 1]
        elif not name.endswith(" HIGH") and f"{name} LOW" not in names[k + 1 : k + 2]:
            yield [k]


def _read_yaml(source: Source) -> Entries:
    import yaml

    if len(source.text) > _MAX_YAML:
        raise ValueError(f"The YAML is past its limit of {_MAX_YAML >> 20} MiB. Download the CSV.")
    # Nodes keep each number's digits and line, and no tag can construct an object.
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        steps = (
            isinstance(x, yaml.CollectionStartEvent) - isinstance(x, yaml.CollectionEndEvent)
            for x in yaml.parse(source.text, loader)
        )
        if any(depth > _MAX_NESTING for depth in itertools.accumulate(steps)):
            raise ValueError("The YAML is nested too deeply for HEPData's. Download it again.")
        documents = list(yaml.compose_all(source.text, loader))
    except yaml.YAMLError as error:
        cause = " ".join(re.sub(r'in "<.*?>",', "at", str(error)).split())
        raise ValueError(f"The YAML is not valid ({cause}). Correct it.") from None
    remarks = comments(source.text)
    return _entries([x for each in documents for x in _yaml_variables(each, remarks)], source)


def _yaml_variables(document: Any, remarks: Sequence[Line]) -> Iterator[_Variable]:
    import pandas as pd

    table = _fields(document)
    independent = [_items(_fields(x), "values") for x in _items(table, "independent_variables")]
    bins = [[_yaml_bin(node) for node in nodes] for nodes in independent]
    for variable in map(_fields, _items(table, "dependent_variables")):
        nodes, header = _items(variable, "values"), _fields(variable.get("header"))
        if any(len(each) != len(nodes) for each in bins) or not nodes:
            raise ValueError(
                f"A variable has {len(nodes)} values, but its bins number "
                f"{[len(each) for each in bins]}. Get the whole file again."
            )
        lines, values = [_line(node) for node in nodes], list(map(_fields, nodes))
        parts = [header, *map(_fields, _items(variable, "qualifiers"))]
        notes = [(_line(table[key]), _text(table[key])) for key in table.keys() & {"description"}]
        described = [
            (_line(min(part.values(), key=_line)), _described(part)) for part in parts if part
        ]
        yield _Variable(
            ", ".join(filter(None, [_text(table.get("name")), *(x for _, x in described)])),
            [pd.Series(each, lines, object) for each in bins],
            pd.Series([_text(value.get("value")) for value in values], lines, object),
            [*remarks, *notes, *described],
            any(_items(value, "errors") for value in values),
        )


def _yaml_bin(node: Any) -> str:
    fields = _fields(node)
    keys = ("low", "high") if "low" in fields else ("value",)
    return _bin(*(_text(fields.get(key)) for key in keys))


def _described(part: dict[str, Any]) -> str:
    name, value, units = (_text(part.get(key)) for key in ("name", "value", "units"))
    return " ".join(filter(None, [name, value, units and f"[{units}]"]))


def _fields(node: Any) -> dict[str, Any]:
    if node is None or node.id != "mapping":
        return {}
    fields = {_text(key): value for key, value in node.value}
    if len(fields) < len(node.value):
        raise ValueError(f"A key appears twice from line {_line(node)}. Put --- between tables.")
    return fields


def _items(fields: dict[str, Any], key: str) -> list[Any]:
    return fields[key].value if key in fields and fields[key].id == "sequence" else []


def _text(node: Any) -> str:
    return "" if node is None else node.value if node.id == "scalar" else f"a {node.id}"


def _line(node: Any) -> int:
    return node.start_mark.line + 1


YAML = Layout(lambda x: bool(_IS_YAML.search(x.text)), _read_yaml, has_tables=True)
CSV = Layout(lambda x: bool(_IS_CSV.match(x.text)) and not is_table(x), _read_csv, has_tables=True)
