"""The page and the named styles of a Word document, which a house template can replace."""

from __future__ import annotations

from typing import Any

TEXT_WIDTH_CM = 17.0
TABLE = "Results Table"
_BODY, _MONOSPACE = "Calibri", "Courier New"
_INK, _BLUE, _GREY, _ALARM = "1C2430", "1F5F9E", "566070", "B3261E"
# Size, colour, and the points before and after.
_PARAGRAPHS = {
    "Normal": (10.5, _INK, 0, 6),
    "Title": (22, _INK, 0, 8),
    "Subtitle": (13, _BLUE, 0, 6),
    "Heading 1": (15, _BLUE, 18, 6),
    "Heading 2": (12, _INK, 14, 4),
    "Heading 3": (10.5, _GREY, 10, 3),
    "Heading 4": (10.5, _GREY, 8, 2),
    "Caption": (9.5, _INK, 8, 4),
    "Contents Heading": (15, _BLUE, 18, 6),
    "toc 1": (10.5, _INK, 4, 0),
    "toc 2": (10, _INK, 0, 0),
    "Listing": (8.5, _INK, 2, 6),
    "Cell": (9.5, _INK, 1.5, 1.5),
    "Small Cell": (8, _INK, 1.5, 1.5),
    "Table Note": (8.5, _GREY, 2, 0),
    "Figure": (10.5, _INK, 6, 0),
    "Warning": (10, "8A4B00", 4, 6),
    "Alert": (10.5, _ALARM, 4, 6),
    "Header": (9, _ALARM, 0, 0),
    "Footer": (8.5, _GREY, 0, 0),
}
_WORD_2013 = (
    '<w:compatSetting {w} w:name="compatibilityMode" w:uri="http://schemas.microsoft.com/office/word" w:val="15"/>'
)
_TABLE_STYLE = f"""
<w:style {{w}} w:type="table" w:customStyle="1" w:styleId="ResultsTable">
  <w:name w:val="{TABLE}"/><w:basedOn w:val="TableNormal"/>
  <w:tblPr>
    <w:tblBorders>
      <w:top w:val="single" w:sz="10" w:color="{_INK}"/><w:bottom w:val="single" w:sz="10" w:color="{_INK}"/>
      <w:insideH w:val="single" w:sz="2" w:color="D5DAE1"/>
    </w:tblBorders>
    <w:tblCellMar><w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:rPr><w:b/></w:rPr>
    <w:tcPr>
      <w:tcBorders><w:bottom w:val="single" w:sz="6" w:color="{_INK}"/></w:tcBorders>
      <w:shd w:val="clear" w:color="auto" w:fill="EEF1F5"/><w:vAlign w:val="bottom"/>
    </w:tcPr>
  </w:tblStylePr>
</w:style>"""


def element(xml: str) -> Any:
    """An element from the product's own text, in which `{w}` stands for the namespace."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    return parse_xml(xml.replace("{w}", nsdecls("w")))


def _modernise(document: Any) -> None:
    """python-docx's template is of Word 2010, which would open in compatibility mode, and has a picture of itself."""
    package, settings = document.part.package, document.settings.element
    for key in [key for key, each in package.rels.items() if each.reltype.endswith("/thumbnail")]:
        del package.rels[key]
    (compatibility,) = settings.xpath("./w:compat")
    for old in list(compatibility):
        compatibility.remove(old)
    compatibility.append(element(_WORD_2013))


def set_up(document: Any) -> None:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
    from docx.shared import Cm, Pt, RGBColor

    _modernise(document)
    page, styles = document.sections[0], document.styles
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm((21 - TEXT_WIDTH_CM) / 2)
    page.header_distance = page.footer_distance = Cm(1)
    for name, (size, colour, before, after) in _PARAGRAPHS.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, name.startswith("toc")).base_style = styles["Normal"]
        font, layout = styles[name].font, styles[name].paragraph_format
        for themed in styles[name].element.xpath(".//w:rFonts"):
            themed.getparent().remove(themed)
        font.name, font.size, font.italic = _MONOSPACE if name == "Listing" else _BODY, Pt(size), None
        font.color.rgb = RGBColor.from_string(colour)
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1.0
    styles["Contents Heading"].font.bold = styles["toc 1"].font.bold = styles["Header"].font.bold = True
    styles["toc 2"].paragraph_format.left_indent = Cm(0.5)
    for name in ("toc 1", "toc 2"):
        stops = styles[name].paragraph_format.tab_stops
        stops.add_tab_stop(Cm(TEXT_WIDTH_CM), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    for name in ("Figure", "Header", "Footer"):
        styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["Figure"].paragraph_format.keep_with_next = styles["Contents Heading"].paragraph_format.keep_with_next = True
    code = styles.add_style("Code", WD_STYLE_TYPE.CHARACTER)
    code.font.name, code.font.size = _MONOSPACE, Pt(8.5)
    styles.element.append(element(_TABLE_STYLE.strip()))
