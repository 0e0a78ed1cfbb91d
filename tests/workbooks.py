"""The same sheets in each kind of workbook. A cell is a number, a text, None, or ERROR for a formula that failed."""

import io
import struct
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt

ERROR = "#DIV/0!"
_OFFICE = "urn:oasis:names:tc:opendocument:xmlns"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(book):
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book)


def xls(**sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for down, row in enumerate(rows):
            for across, cell in enumerate(row):
                if cell == ERROR:
                    sheet.row(down).set_cell_error(across, cell)
                elif cell is not None:
                    sheet.write(down, across, cell)
    return saved(book)


def xlsb(**sheets):
    def record(kind, content=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128])) + bytes([len(content)]) + content
        )

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def cell(across, value):
        start = struct.pack("<II", across, 0)
        if value is None or value == ERROR:
            return record(3, start + b"\x07") if value else b""
        return record(6, start + text(value)) if isinstance(value, str) else record(5, start + struct.pack("<d", value))

    members, listed, links = {"[Content_Types].xml": "<Types/>"}, b"", ""
    for name, rows in sheets.items():
        extent = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1))
        cells = b"".join(
            record(0, struct.pack("<I13x", down)) + b"".join(cell(*each) for each in enumerate(row))
            for down, row in enumerate(rows)
        )
        members[f"xl/worksheets/{name}.bin"] = record(129) + extent + record(145) + cells + record(146) + record(130)
        listed += record(156, bytes(8) + text(name) + text(name))
        links += f'<Relationship Id="{name}" Target="worksheets/{name}.bin"/>'
    members["xl/workbook.bin"] = record(131) + record(143) + listed + record(144) + record(157) + record(132)
    members["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
    members["_rels/.rels"] = (
        f'<Relationships><Relationship Id="b" Type="{kind}" Target="xl/workbook.bin"/></Relationships>'
    )
    return zipped(members)


def ods(**sheets):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        stored = f'office:value-type="float" office:value="{value}"'
        if value == ERROR:
            stored = 'table:formula="of:=1/0" office:value-type="float" office:value="0"'
        elif isinstance(value, str):
            stored = 'office:value-type="string"'
        return f"<table:table-cell {stored}><text:p>{escape(str(value))}</text:p></table:table-cell>"

    def table(name, rows):
        body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{body}</table:table>'

    return ods_of("".join(table(*sheet) for sheet in sheets.items()))


def ods_of(tables):
    spaces = " ".join(f'xmlns:{name}="{_OFFICE}:{name}:1.0"' for name in ("office", "table", "text"))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{_OFFICE}:manifest:1.0"/>',
            "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
        }
    )
