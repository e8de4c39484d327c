"""Write the workbooks here. Needs xlwt, pyxlsbwriter and odfpy, and tests/ on the path."""

from pathlib import Path

import numpy as np
import pandas as pd
import xlwt
from pyxlsbwriter import XlsbWriter
from saving import TIME, VALUES

FOLDER = Path(__file__).parent
SHEETS = {
    "setup": [["mass", 2.5], ["length", 0.4]],
    "hit": [["time (ms)", "x1", "x2"], *np.c_[1000 * TIME, VALUES][:200].round(6).tolist()],
}

book = xlwt.Workbook()
for title, rows in SHEETS.items():
    sheet = book.add_sheet(title)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
book.save(FOLDER / "hit.xls")

with XlsbWriter(str(FOLDER / "hit.xlsb")) as writer:
    for title, rows in SHEETS.items():
        writer.add_sheet(title)
        writer.write_sheet(rows)

with pd.ExcelWriter(FOLDER / "hit.ods", engine="odf") as writer:
    for title, rows in SHEETS.items():
        pd.DataFrame(rows).to_excel(writer, sheet_name=title, header=False, index=False)
