"""Reads a workbook with openpyxl.

usage: read_workbook.py FILE
stdout: ready, and then one line of JSON with the rows, the formulas and the count of charts
"""

import json
import sys

from openpyxl import load_workbook  # type: ignore[import-untyped]

book = load_workbook(sys.argv[1])
rows = [row for sheet in book.worksheets for row in sheet.iter_rows()]
found = {
    "rows": [[cell.value for cell in row] for row in rows],
    "formulas": [cell.value for row in rows for cell in row if cell.data_type == "f"],
    "charts": sum(len(sheet._charts) for sheet in book.worksheets),
}
print("ready")
print(json.dumps(found, default=str))
