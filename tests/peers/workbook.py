"""Writes a meter's register list with openpyxl, as its maker would lay it out.

usage: workbook.py FILE
"""

import datetime
import sys

from openpyxl import Workbook  # type: ignore[import-untyped]

book = Workbook()
book.active.title = "Cover"
book.active.append(["Communication protocol, issue 3"])
sheet = book.create_sheet("Registers")
rows: list[list[object]] = [
    ["Input registers"],
    [],
    ["No.", "Parameter", "Start\naddress", "Format", "Multiplier", "Units", "Changed"],
    ["Voltages"],
    [1, "Volts, L1", 30001, "UINT16", 0.1, "V", datetime.date(2026, 1, 5)],
    [2, "Volts, L2", "30002", None, 0.1, None, "=1/0"],
    [3, "Reserved", 30003, "UINT16", "-", "-"],
    [4, "Energy", 30005.0, "UINT32", 1.125, "kWh"],
    ["Total", None, 4],
]
for row in rows:
    sheet.append(row)
for cells in ("A1:G1", "A4:G4", "D5:D6", "F5:F6"):
    sheet.merge_cells(cells)
spoilt = book.create_sheet("Spoilt")
rows = [["name", "holding", "bits"], ["a", "=B1+1"], ["b", 1, datetime.date(2026, 4, 7)], ["#REF!", 2]]
for row in rows:
    spoilt.append(row)
book.save(sys.argv[1])
print("ready")
