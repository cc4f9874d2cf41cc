"""The keys of a dataset that say how its file is read."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictInt, field_validator, model_validator

from survpipe.core.validation import Settings

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def as_text(value: Any) -> Any:
    """YAML reads a bare 2020, true or 2020-01-31 as a number, a bool or a date. Names and keys are text."""
    value = value.item() if hasattr(value, "dtype") and value.ndim == 0 else value
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


def as_list(value: Any) -> Any:
    """One value stands for a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return value if isinstance(value, list | tuple | range) else [value]


Text = Annotated[str, BeforeValidator(as_text)]


NEVADA_COLUMNS = {"lower": "age_from", "upper": "age_to", "count": "units"}
"""The columns that a Nevada table is read into, by their roles."""


class Nevada(Settings):
    """A warranty table, with a row for each shipment and a column for each period of returns."""

    period: Text | None = None
    """The column of each shipment's period. Needed only if several could be."""
    shipped: Text | None = None
    """The column of the units shipped. Needed only if several could be."""
    mode: Text | None = None
    """The column of the failure mode, where a shipment has a row for each."""
    headings: Literal["calendar", "age"] | None = None
    """Whether numbered columns count the calendar's periods, or periods in service."""
    in_service: Literal["start", "middle", "end"] | None = None
    """When, in their period of shipment, units enter service. By default `start`, or `end` if that period's
    own cells are blank."""
    warranty: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """The age after which returns are not recorded."""
    cumulative: bool | None = None
    """Whether the cells are running totals along each row."""


def _as_nevada(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class ReadSettings(Settings):
    """Each key may be left out: it is then worked out from the file."""

    sheet: Annotated[StrictInt, Field(ge=1)] | Text | None = None
    """A workbook's sheet or a SAS transport file's data set, by name or by position from 1.
    Needed where the file holds several tables."""
    encoding: str | None = None
    """The encoding of a text file, such as `utf-8` or `cp1250`."""
    separator: str | None = None
    """The character between the values of a text file. `tab` and `space` may be written as words."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed where the file does not show whether 1,234 is about 1 or about 1000."""
    header_line: Annotated[int, Field(ge=1)] | None = None
    """The line, from 1, that holds the column names. The lines above it are skipped."""
    missing_values: Annotated[list[Text], BeforeValidator(as_list)] = Field(default_factory=list)
    """Values that mean missing in every column, such as `-99`, beside empty cells and marks such as `NA`."""
    text_columns: Annotated[list[Text], BeforeValidator(as_list)] = Field(default_factory=list)
    """Columns kept as they are written, so that `1.10` and `1.1` stay apart and `NA` is a label."""
    value_labels: bool = True
    """Whether the codes in a Stata or SPSS column whose values all have labels are replaced by them."""
    nevada: Annotated[
        Nevada | None, BeforeValidator(_as_nevada, json_schema_input_type=bool | Nevada | None)
    ] = None
    """true reads a table of shipments and returns, and fills in the times and counts of `columns`."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding. Usual ones: utf-8, cp1252, utf-16.") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        mark = name and _SEPARATOR_NAMES.get(name.lower(), name)
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0'):
            raise ValueError(f"{name!r} is not a separator. Give one character, such as ';', or `tab`.")
        return mark

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, values: Any) -> Any:
        """A key with nothing after it, as is left when its items are commented out, is not given."""
        if not isinstance(values, dict):
            return values
        return {
            key: value for key, value in values.items() if value is not None or key not in cls.model_fields
        }
