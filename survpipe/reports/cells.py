"""Text that remembers its numbers, so that one table can be both printed and put in a workbook."""

from collections.abc import Mapping
from typing import Self


class Numeral(str):
    """One number as it is printed. `pattern` makes a spreadsheet show `value` in the same way."""

    value: float
    pattern: str

    @classmethod
    def of(cls, text: str, value: float, pattern: str | None = None) -> Self:
        numeral = cls(text)
        numeral.value, numeral.pattern = float(value), pattern or _pattern_of(text)
        return numeral


class Composite(str):
    """Several numbers in one cell. A workbook gives each part a column, headed by its name."""

    parts: Mapping[str, str]


def composite(template: str, **parts: str) -> Composite:
    """`composite("{n} ({share})", n=whole(12), share=percent(0.4))`. An f-string would lose the numbers."""
    text = Composite(template.format(**parts))
    text.parts = parts
    return text


def _pattern_of(text: str) -> str:
    mantissa, power, _ = text.removesuffix("%").partition("×")
    decimals = "0" * len(mantissa.partition(".")[2])
    digits = f"0.{decimals}" if decimals else "0"
    if power:
        return f"{digits}E+00"
    return f"{digits}%" if text.endswith("%") else f"#,##{digits}"
