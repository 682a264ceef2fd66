"""Edit an exported workbook as a reviewer would, and have LibreOffice work it out again."""

import io
import re
import subprocess
import zipfile

import openpyxl
from support import OFFICE

_VALUE_OF_FORMULA = re.compile(rb"</f><v>[^<]*</v>")


def named_cells(workbook):
    """The sheet and the cell of each defined name."""
    book = openpyxl.load_workbook(io.BytesIO(workbook), read_only=True)
    cells = {name: next(own.destinations, None) for name, own in book.defined_names.items()}
    return book.sheetnames, {n: (c[0], c[1].replace("$", "")) for n, c in cells.items() if c}


def edited(workbook, values):
    """The workbook with numbers typed into some cells, each given by its name or as (sheet, cell).

    None empties a cell. No formula keeps its stored value, so whatever opens it has to work out
    every one.
    """
    sheets, named = named_cells(workbook)
    source, result = zipfile.ZipFile(io.BytesIO(workbook)), io.BytesIO()
    parts = {name: _VALUE_OF_FORMULA.sub(b"</f>", source.read(name)) for name in source.namelist()}
    for name, value in values.items():
        sheet, cell = named.get(name, name)
        part = f"xl/worksheets/sheet{sheets.index(sheet) + 1}.xml"
        old = rf'(<c r="{cell}"[^>]*>).*?</c>'.encode()
        typed = "" if value is None else f"<v>{value!r}</v>"
        parts[part], count = re.subn(old, rf"\1{typed}</c>".encode(), parts[part])
        assert count == 1, name
    with zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, contents in parts.items():
            archive.writestr(name, contents)
    return result.getvalue()


def recalculated(workbooks, folder):
    """Each workbook as LibreOffice saves it. They are done together, as it starts slowly."""
    paths = [folder / f"workbook{number}.xlsx" for number in range(len(workbooks))]
    for path, workbook in zip(paths, workbooks, strict=True):
        path.write_bytes(workbook)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [OFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "saved"]
    subprocess.run([*command, *paths], check=True, capture_output=True, timeout=900)
    return [Values((folder / "saved" / path.name).read_bytes()) for path in paths]


class Values:
    """What the cells of a workbook hold, without their formulas."""

    def __init__(self, workbook):
        self.workbook, self._named = workbook, named_cells(workbook)[1]
        self.book = openpyxl.load_workbook(io.BytesIO(workbook), read_only=True, data_only=True)

    def __getitem__(self, name):
        sheet, cell = self._named[name]
        return self.book[sheet][cell].value

    def rows(self, sheet):
        return [row for row in self.book[sheet].values if any(cell is not None for cell in row)]

    def totals(self, model):
        measures = ("life_years", "qalys", "cost")
        return [[self[f"{measure}.{name}"] for measure in measures] for name in model.strategies]

    def failures(self):
        return [row[0] for row in self.rows("Checks") if "FAILS" in row]

    def cells(self):
        """Every cell that holds something, by its sheet, row and column."""
        return {
            (sheet.title, cell.row, cell.column): cell.value
            for sheet in self.book
            for row in sheet.iter_rows()
            for cell in row
            if cell.value not in (None, "")
        }
