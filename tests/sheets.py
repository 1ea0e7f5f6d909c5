"""Workbooks for tests: sound ones, and ones with a part changed."""

import io
import zipfile

import openpyxl

FIRST_SHEET = "xl/worksheets/sheet1.xml"


def book_of(sheets, hidden=()):
    """A workbook's bytes, from each sheet's title and rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.active = [title in hidden for title in sheets].index(False)
    book.save(content := io.BytesIO())
    return content.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def changed(content, part, old, new):
    parts = parts_of(content)
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new, 1)})
