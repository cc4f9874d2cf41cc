"""Numbers written with either decimal mark, thousands separators, or a sign of censoring."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.records.cells.text import NUMBER_GAPS

EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
"""1,234 or 1.234: a decimal mark to some, and a thousands separator to others."""


def _grammar(decimal: str, thousands: str) -> str:
    in_threes = "|".join(rf"([{mark}]\d{{3}})+" for mark in (thousands, " ", "'"))
    grouped = rf"[1-9]\d{{0,2}}({in_threes})"
    return rf"(?i)^[+-]?(((\d+|{grouped})([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "≤": "<", "≥": ">", "∞": "inf"})


def matches(texts: pa.Array, pattern: str) -> BoolArray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Numerals:
    """Distinct tidied texts, seen as numbers."""

    digits: pa.Array
    """The texts without their signs of censoring."""
    gap: BoolArray
    below: BoolArray
    """Written as <0.5."""
    above: BoolArray
    """Written as >100 or 100+."""

    @classmethod
    def of(cls, texts: pa.Array) -> "Numerals":
        gap = pc.is_in(pc.utf8_lower(texts), pa.array(NUMBER_GAPS, texts.type)).to_numpy(zero_copy_only=False)
        wide = pc.invert(pc.string_is_ascii(texts))
        # NFKC would also turn 10² into 102.
        narrow = [
            "".join(
                c if c.isdigit() and not c.isdecimal() else unicodedata.normalize("NFKC", c) for c in text
            )
            for text in texts.filter(wide).to_pylist()
        ]
        texts = pc.replace_with_mask(texts, wide, pa.array([t.translate(_SIGNS) for t in narrow], texts.type))
        below, above = matches(texts, "^<"), matches(texts, r"^>|^[^<]*\d ?\+$")
        if below.any() or above.any():
            texts = pc.replace_substring_regex(texts, r"^[<>]=? ?(.*)$|^(.*\d) ?\+$", r"\1\2")
        return cls(texts, gap, below & ~gap, above)

    @cached_property
    def fits(self) -> dict[str, BoolArray]:
        """Under each decimal mark, which texts are numbers."""
        return {mark: matches(self.digits, grammar) for mark, grammar in _GRAMMARS.items()}

    @property
    def numeric(self) -> BoolArray:
        return self.fits["."] | self.fits[","]

    @cached_property
    def proven_mark(self) -> str | None:
        """The decimal mark that most of the numbers which fit only one of them need."""
        point, comma = (self.fits["."] & ~self.fits[","]).sum(), (self.fits[","] & ~self.fits["."]).sum()
        return None if not point + comma else "." if point >= comma else ","

    def mark(self, given: str | None, of_file: str | None, separator: str | None) -> str | None:
        """The decimal mark to read these by, or None if nothing settles it and it matters."""
        if mark := given or self.proven_mark or of_file:
            return mark
        doubtful = matches(self.digits, EITHER_WAY)
        if (doubtful & matches(self.digits, ",")).any():
            return None
        # Semicolons come from places that write 1.234 for a thousand. So may tabs, if 987 stands beside it.
        beside_whole = (self.numeric & ~doubtful).any()
        return None if doubtful.any() and (separator == ";" or (separator == "\t" and beside_whole)) else "."

    def values(self, mark: str) -> FloatArray:
        """NaN where a text is not a number."""
        numbers = pc.if_else(pa.array(self.fits[mark]), self.digits, None)
        numbers = pc.replace_substring_regex(numbers, "[ ',]" if mark == "." else "[ '.]", "")
        numbers = pc.replace_substring(numbers, ",", ".")
        return np.array(numbers.cast(pa.float64()).to_numpy(zero_copy_only=False))
