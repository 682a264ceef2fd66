"""Time a scenario that reads 300 named ranges on 50 sheets: python benchmarks/workbook.py

It is set against openpyxl's own time to load the same workbook and read the same cells.
"""

import tempfile
import time
from pathlib import Path

import openpyxl
from openpyxl.utils import get_column_letter
from openpyxl.workbook.defined_name import DefinedName

import microsim

SHEETS, RANGES, ROWS, COLUMNS = 50, 6, 100, 5


def write(path):
    book = openpyxl.Workbook()
    for number in range(SHEETS):
        sheet = book.create_sheet(f"sheet{number}")
        sheet.append(["age", *(f"c{n}" for n in range(1, COLUMNS)), None] * RANGES)
        for row in range(ROWS):
            sheet.append([row, *(row / n for n in range(1, COLUMNS)), None] * RANGES)
        for index in range(RANGES):
            left, right = (get_column_letter(index * (COLUMNS + 1) + n) for n in (1, COLUMNS))
            name, cells = f"t_{number}_{index}", f"{sheet.title}!${left}$1:${right}${ROWS + 1}"
            book.defined_names[name] = DefinedName(name, attr_text=cells)
    book.save(path)
    return list(book.defined_names)


def by_openpyxl(path, names):
    book = openpyxl.load_workbook(path, data_only=True)
    for name in names:
        ((title, cells),) = book.defined_names[name].destinations
        [[cell.value for cell in row] for row in book[title][cells]]


def by_microsim(path, names):
    tables = {name: {"file": path, "range": name, "key": "age", "value": "c2"} for name in names}
    alive = {"costs": {name: f"{name}(age)" for name in names}}
    processes = {"life": {"start": "alive", "states": {"alive": alive}}}
    microsim.build(
        {"horizon": 1, "population": {"age": 60}, "tables": tables, "processes": processes}
    )


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "inputs.xlsx"
    names, seconds = write(path), {by_openpyxl: [], by_microsim: []}
    for read in [*seconds] * 3:
        start = time.process_time()
        read(path, names)
        seconds[read].append(time.process_time() - start)
    theirs, ours = map(min, seconds.values())
    print(f"openpyxl {theirs:.2f} CPU seconds, microsim {ours:.2f}: {ours / theirs:.2f} times")
