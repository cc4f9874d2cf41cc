"""The look of the document, all of it in named styles, so that a sender can restyle it in one place."""

from typing import NamedTuple

from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Pt, RGBColor

from survpipe.reports.writers.widths import CELL_PADDING, TABLE_POINTS

_FONT = "Arial"
_INK, _GREY, _AMBER, _RED = "000000", "555555", "8A5300", "A4231A"


class _Look(NamedTuple):
    size: float
    before: float = 0
    after: float = 0
    bold: bool = False
    colour: str = _INK
    keep_with_next: bool = False
    centred: bool = False
    spacing: float = 1.0


_PARAGRAPHS = {
    "Normal": _Look(10),
    "Body Text": _Look(10, after=6, spacing=1.1),
    "Title": _Look(19, after=4, bold=True),
    "Subtitle": _Look(10, after=8, colour=_GREY),
    "Heading 1": _Look(14, 18, 6, bold=True, keep_with_next=True),
    "Heading 2": _Look(11.5, 14, 4, bold=True, keep_with_next=True),
    "Heading 3": _Look(10, 10, 4, bold=True, keep_with_next=True),
    "Caption": _Look(9, 4, 12),
    "Table Caption": _Look(9, 10, 4, keep_with_next=True),
    "Table Text": _Look(TABLE_POINTS, 2, 2),
    "Table Number": _Look(TABLE_POINTS, 2, 2, centred=True),
    "Table Note": _Look(8, 3, 10, colour=_GREY),
    "Table End": _Look(6),
    "Figure": _Look(10, 8, keep_with_next=True, centred=True),
    "Warning": _Look(9, 2, 6, colour=_AMBER),
    "Failure": _Look(9, 2, 6, colour=_RED),
    "Setting": _Look(8, after=3),
    "Header": _Look(8, colour=_GREY),
    "Footer": _Look(8, colour=_GREY, centred=True),
}
_BASES = {"Table Caption": "Caption", "Table Number": "Table Text"}


def element(xml: str) -> BaseOxmlElement:
    """What python-docx has no call for. `xml` is ours, and never holds the user's text."""
    name_ends = min(position for position in map(xml.find, " />") if position > 0)
    return parse_xml(f"{xml[:name_ends]} {nsdecls('w')}{xml[name_ends:]}")


def set_styles(document: Document) -> None:
    styles = document.styles
    for name, look in _PARAGRAPHS.items():
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        # The template's own fonts come from its theme, and would override ours.
        for own in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing | w:pPr/w:numPr"):
            own.getparent().remove(own)
        if name != "Normal":
            style.base_style = styles[_BASES.get(name, "Normal")]
        font, layout = style.font, style.paragraph_format
        font.name, font.size, font.bold = _FONT, Pt(look.size), look.bold
        font.color.rgb = RGBColor.from_string(look.colour)
        layout.space_before, layout.space_after = Pt(look.before), Pt(look.after)
        layout.line_spacing, layout.keep_with_next, layout.widow_control = (
            look.spacing,
            look.keep_with_next,
            True,
        )
        layout.alignment = WD_ALIGN_PARAGRAPH.CENTER if look.centred else WD_ALIGN_PARAGRAPH.LEFT
    styles["Caption"].paragraph_format.keep_together = True
    mark = styles.add_style("Warning Mark", WD_STYLE_TYPE.CHARACTER).font
    mark.superscript, mark.bold, mark.color.rgb = True, True, RGBColor.from_string(_AMBER)
    styles.element.append(_table_style())
    _leave_compatibility_mode(document)


def _table_style() -> BaseOxmlElement:
    """Rules above and below, as in a journal."""
    rule, padding = 'w:val="single" w:sz="8" w:color="000000"', f'w:w="{20 * CELL_PADDING}" w:type="dxa"'
    return element(
        f"""<w:style w:type="table" w:customStyle="1" w:styleId="ReportTable">
          <w:name w:val="Report Table"/>
          <w:tblPr>
            <w:tblBorders><w:top {rule}/><w:bottom {rule}/></w:tblBorders>
            <w:tblCellMar><w:left {padding}/><w:right {padding}/></w:tblCellMar>
          </w:tblPr>
        </w:style>"""
    )


def _leave_compatibility_mode(document: Document) -> None:
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
