"""Zip files and the least workbooks, built in memory."""

import io
import zipfile

_KIND = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def xlsx_rows(text, first=1, columns="ABCDEF"):
    """A sheet's rows, from lines with commas."""

    def row(number, line):
        cells = zip(columns, line.split(","), strict=False)
        return "".join(f'<c r="{column}{number}" t="inlineStr"><is><t>{cell}</t></is></c>' for column, cell in cells)

    return "".join(f"<row>{row(*each)}</row>" for each in enumerate(text.splitlines(), first))


def xlsx(strings="", **sheets):
    """From the XML of each sheet's rows, and of the shared strings."""
    names = "".join(f'<sheet name="{name}" sheetId="{i}" r:id="{name}"/>' for i, name in enumerate(sheets, 1))
    links = "".join(f'<Relationship Id="{n}" Type="{_KIND}/worksheet" Target="worksheets/{n}.xml"/>' for n in sheets)
    root = f'<Relationship Id="book" Type="{_KIND}/officeDocument" Target="xl/workbook.xml"/>'
    parts = {
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{_KIND}"><sheets>{names}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/sharedStrings.xml": f"<sst>{strings}</sst>",
    }
    for name, rows in sheets.items():
        parts[f"xl/worksheets/{name}.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(parts)


def ods(text, rows=1, columns=1):
    """From lines with commas. The last row, and its last cell, may be repeated."""

    def cell(value, times=1):
        attributes = f'office:value-type="string" table:number-columns-repeated="{times}"'
        return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"

    *lines, last = (line.split(",") for line in text.splitlines())
    body = "".join(f"<table:table-row>{''.join(map(cell, line))}</table:table-row>" for line in lines)
    cells = "".join(map(cell, last[:-1])) + cell(last[-1], columns)
    body += f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:document-content><table:table table:name="Data">{body}</table:table>'
            "</office:document-content>",
        }
    )
