"""Find the columns of a table or a device's export that hold the signals and their times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bpbench import InputError
from bpbench.tables import MissingColumns, Table, read_table, read_text
from bpbench_datasets.formats.device_exports import recognise
from bpbench_datasets.formats.export_header import COUNTER, TIME, UNUSED, Export
from bpbench_datasets.formats.labels import (
    DATE_NAMES,
    SIGNAL_NAMES,
    TIME_NAMES,
    find_signal,
    names_a_signal,
    no_signal,
    read_named,
)
from bpbench_datasets.formats.timed_signal import Options

PEEK_BYTES = 1 << 16
_TIMES = {
    "time": (
        *TIME_NAMES,
        *("unix time", "unix timestamp", "elapsed", "elapsed time", "seconds", "relative time milliseconds"),
    ),
    "date": DATE_NAMES,
}


class SignalColumns:
    """A table of signals, of which only the beginning is read until `read` is called."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = path, options
        self.head = _head(path)
        self.lines = read_text(self.head, str(path))[:PEEK_BYTES].split("\n")
        self.export = recognise(path, self.lines, options.date_order)

    def has(self, *columns: str) -> bool:
        """Whether it has all these signals."""
        if self.export:
            return all(self._position(self.export, column) is not None for column in columns)
        return self.names({column: SIGNAL_NAMES[column] for column in columns})

    def names(self, columns: Mapping[str, Sequence[str]]) -> bool:
        """Whether a plain header has all these columns."""
        try:
            read_table(self.head, columns, list(columns), name=str(self.path), ragged=True)
        except MissingColumns:
            return False
        return True

    def read(self, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """The table of these signals, with `time`, `date` and `counter` where it has them."""
        if self.export:
            return self._read_export(self.export, required, optional)
        columns = {column: SIGNAL_NAMES[column] for column in (*required, *optional)} | _TIMES
        try:
            table = read_named(self.path, columns, required, dict(self.options.chosen))
        except MissingColumns as error:
            raise InputError(
                f"{error} {self.options.how_to_choose(required[-1])}, if it has another name."
            ) from None
        if not self.options.name_of("ppg") and table.headers.get("ppg", "").replace(" ", "") == "Pleth(nA)":
            raise InputError(
                f"{self.path}: Pleth(nA) is the photodiode in a Finapres cuff, not an independent PPG. Use the "
                f"`SpO2 Wave` file, or set {self.options.setting('channel')} to Pleth if you mean it."
            )
        return table

    def _position(self, export: Export, column: str) -> int | None:
        labels = [each.names for each in export.columns]
        signals = _signals(export)
        if len(signals) == 1 and self.options.holds_ppg and column not in ("ppg", "time"):
            return None
        found = find_signal(self.path, labels, column, self.options)
        if (
            found is None
            and len(signals) == 1
            and column in ("ppg", "abp")
            and not self.options.name_of(column)
        ):
            # The only signal is the one that the file was named for, unless its label says otherwise.
            return None if any(map(names_a_signal, labels[signals[0]])) else signals[0]
        return found

    def _read_export(self, export: Export, required: Sequence[str], optional: Sequence[str]) -> Table:
        """Put a plain header in place of the device's, and read the result as a table."""
        positions = {
            name: k for k, each in enumerate(export.columns) for name in (TIME, COUNTER) if name in each.names
        }
        if self.options.name_of("time"):
            required = [*required, "time"]
        for column in (*required, *optional):
            if (position := self._position(export, column)) is not None:
                positions[column] = position
            elif column in required:
                shown = [export.columns[k].names[0] for k in _signals(export)] if export.device else []
                raise no_signal(self.path, shown, column, self.options)
        text = read_text(self.path)
        if export.device == "LabChart" and (n_blocks := text.count("Interval=")) > 1:
            raise InputError(
                f"{self.path} holds {n_blocks} LabChart blocks. Export each block to its own file."
            )
        cells = [""] * self._row_width(export)
        for column, position in positions.items():
            unit = export.columns[position].unit
            cells[position] = f"{column} ({unit})" if column == TIME and unit.isalpha() else column
        # Blank lines keep each row on the line that it has in the file.
        header = "\n" * (export.n_lines - 1) + export.delimiter.join(cells) + "\n"
        content = (header + text.split("\n", export.n_lines)[-1]).encode()
        table = read_table(content, dict.fromkeys(positions, ()), name=str(self.path), ragged=export.remarks)
        units = {column: export.columns[k].unit for column, k in positions.items() if column != TIME}
        lines = table.lines if export.n_lines else table.lines - 1
        return replace(table, lines=lines, units={**table.units, **units})

    def _row_width(self, export: Export) -> int:
        """The number of cells in the first row, which must agree with the header."""
        row = next((line for line in self.lines[export.n_lines :] if line.strip()), None)
        if row is None:
            raise InputError(f"{self.path} has no samples under its header. Export it again.")
        row = row.partition(f"{export.delimiter}#")[0].strip(" ")
        n_cells, n_filled = (each.count(export.delimiter) + 1 for each in (row, row.rstrip(export.delimiter)))
        if not n_filled <= len(export.columns) <= n_cells:
            raise InputError(
                f"{self.path}: its {export.device} header lists {len(export.columns)} columns, but its first "
                f"row has {n_filled}. Export it again."
            )
        return n_cells


def _signals(export: Export) -> list[int]:
    """The positions of the columns that hold signals."""
    return [k for k, each in enumerate(export.columns) if not {TIME, COUNTER, UNUSED} & set(each.names)]


def _head(path: Path) -> bytes | Path:
    """The first lines of a text file, or the path of a workbook."""
    try:
        with path.open("rb") as file:
            head = file.read(PEEK_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if head.startswith((b"PK", b"\xd0\xcf")):
        return path
    if len(head) < PEEK_BYTES or b"\n" not in head:
        return head
    # Cut after a line feed, which in UTF-16 and UTF-32 may be followed by its own zero bytes.
    end = head.rfind(b"\n") + 1
    return head[: -(-end // 4) * 4] if b"\0" in head else head[:end]
