"""The reader for users' tables: CSV, TSV and Excel, however they were saved.

Every fault raises `InputError`. No message quotes a line above the header, where exports name the patient.

Examples
--------
>>> table = read_table(b"ID;SYS\\n007;120,5", {"subject": ["id"], "sbp": ["sys"]}, required=["sbp"])
>>> table.text("subject").tolist(), table.pressures("sbp").tolist()
(['007'], [120.5])
"""

from bpbench.tables.decoding import read_text
from bpbench.tables.header import name_key
from bpbench.tables.read import MissingColumns, read_table
from bpbench.tables.table import Table
from bpbench.tables.times import DateOrder, Times

__all__ = ["DateOrder", "MissingColumns", "Table", "Times", "name_key", "read_table", "read_text"]
