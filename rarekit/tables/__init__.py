"""CSV files, Excel workbooks and DataFrames, read as people save them.

The readers of loan books, prices and weights are built on `read_table`. What is ambiguous raises
`TableError`, naming file, row and column; what is assumed or left out goes into the table's notes.
"""

from rarekit.tables.cells import TableError, TableWarning
from rarekit.tables.table import Table, read_table

__all__ = ["Table", "TableError", "TableWarning", "read_table"]
