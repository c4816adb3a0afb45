"""What the text around a matrix says that the user should know: factors, and other numbers."""

import itertools
import re
from collections.abc import Iterator, Sequence

from kwcirq.files.numerals import is_number, is_quantity
from kwcirq.files.text import Line, is_comment

_EXPONENT = r"[-+\u2212\u2013]?\d++"
_POWER = (
    rf"10 ?(?:(?:\^|\*\*) ?(?:[{{(]{_EXPONENT}[)}}]|{_EXPONENT})|[⁻⁺⁰¹²³⁴-⁹]++|<sup>{_EXPONENT})"
)
_NUMBER = rf"(?!0\d)(?:{_POWER}|\d++(?:[.,]\d++)*+(?:[ed]{_EXPONENT}|-\d++)?)"
_FACTORS = (
    # Powers of ten: 10^-4, 10**-4, 10⁻⁴, 1e-4, (E-04), (10-4).
    rf"(?<![\d.]){_POWER}",
    rf"(?<![\w.])(?:x ?)?1(?:\.0*+)?[ed]{_EXPONENT}\b",
    rf"(?<=[(\[])(?:e|10(?=-)){_EXPONENT}(?=[)\]])",
    # Products and quotients, but not sizes such as 3 x 3, names such as x10, or dates.
    rf"(?<![\d.*])(?<!\d )(?:[\u00d7*\u00b7\u00f7]|\\times|\\cdot) ?{_NUMBER}",
    rf"(?<!\w)(?<!\d )(?:x |(?<=[(\[])x|x(?=10[-^]|100|0\.)){_NUMBER}",
    r"(?<![\d/])(?<!\d )/ ?10++(?![\d/])",
    r"\b(?:multipl\w++|divide\w*+|times|(?:re)?scal\w++|factor|units?)\b"
    rf'(?: (?:by|of|with|is|an?|factor))*+[ :=,;\t"]++{_NUMBER}',
    # Units that are factors.
    r"(?:(?<=[(\[])|\bin |\bunits?\W{1,3})\\?[%\u2030]|%(?:\^|\*\*)?[2²]\b|(?<!\d)'000",
    r"\b(?:per ?(?:cent(?:age)?|mille?)|ppm|bps|basis points)\b",
    r"\b(?:hundred|thousand|million|billion)(?:th)?s\b",
)
_FACTOR = re.compile("|".join(_FACTORS), re.IGNORECASE)
_INVERSE = re.compile(r"\binv(?:erse|erted)?[ _-]?(?:of (?:the )?)?cov|\bprecision matrix", re.I)


def cautions(notes: Sequence[Line], labels: Sequence[str]) -> Iterator[str]:
    """A sentence on each way in which the notes say that the entries are not the covariance.

    A factor is never applied, since "x 10^4" is written both for one that was and one that must be.
    """

    def is_named(factor: str) -> bool:
        """A variable that is called "mass (10^3 kg)" or "x100" keeps it as part of its name."""
        holders = (label for label in labels if factor in label)
        return any(x.isalnum() or (x[0].isalpha() and x != factor) for x in holders)

    found = ((number, match[0]) for number, text in notes for match in _FACTOR.finditer(text))
    factors = (each for each in found if not is_named(each[1]))
    for number, factor in itertools.islice(factors, 3):
        yield (
            f"Line {number} states a factor, {factor!r}, that is not applied: the entries are read "
            f"as they stand. If they need it, scale them."
        )
    if inverse := next((number for number, text in notes if _INVERSE.search(text)), None):
        yield f"Line {inverse} speaks of an inverse, but the entries are read as the covariance."


def skipped_numbers(lines: Sequence[Line], delimiter: str) -> list[str]:
    """A caution, if a title or footer holds numbers that are more than "Page 1 of 2"."""
    found = [line for line in lines if not is_comment(line[1]) and _has_data(line[1], delimiter)]
    if not found:
        return []
    number, text = found[0]
    more = f" So are those on {len(found) - 1} more." * (len(found) > 1)
    return [
        f"The numbers on line {number} ({text.strip()[:60]!r}) are left out, as no part of the "
        f"matrix.{more} If that is right, begin the line with #."
    ]


def _has_data(text: str, delimiter: str) -> bool:
    cells = [cell.strip(' "') for cell in text.split(delimiter)]
    if re.search(r"(?<![\w.])\d++\.\d++(?![\w./])", text):
        return True
    if delimiter != " " and any(is_number(cell) or is_quantity(cell) for cell in cells):
        return True
    words = re.split(rf'(?:[\s;|="{re.escape(delimiter)}]|,(?!\d))+', text.strip())
    numeric = [bool(is_number(word) or is_quantity(word)) for word in words]
    whole = [re.fullmatch(r"\(?\d+[.)%]?", word) for word in words]
    fraction = any(n and not w for n, w in zip(numeric, whole, strict=True))
    return fraction or any(map(all, itertools.pairwise(numeric)))
