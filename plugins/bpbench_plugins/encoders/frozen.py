"""Open an ONNX file, find out what it takes and gives, and run it on one waveform at a time."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bpbench import InputError

MAX_BYTES = 2**31  # the limit of one protobuf message
MAX_COLUMNS = 20_000
MAX_BATCH = 4096
SHORTEST_INPUT = 8

_FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_RUNS_CODE = {
    ".pt2": "a torch.export archive (.pt2)",
    "mlmodel": "an MLflow pyfunc model",
    **dict.fromkeys((".pt", ".pth", ".ckpt"), "a PyTorch pickle"),
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), "a pickle"),
}
_RUNS_CODE_BY_START = {b"\x80": "a pickle", b"PK": "a zip archive, such as a .pt2 file or a PyTorch pickle"}
# How protobuf writes a tensor's `external_data` entry with the key "location".
_EXTERNAL_DATA = re.compile(rb"\x6a[\x80-\xff]?[\x00-\x7f]\x0a\x08location\x12")


class FrozenModel:
    """An ONNX model of one waveform. `length` is its number of points, or None if it takes any."""

    def __init__(self, path: Path, output: str | None) -> None:
        self.name = path.name
        self._session = _session(path)
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in _FLOATS:
            found = ", ".join(f"{each.name}: {each.type}" for each in inputs) or "nothing"
            raise InputError(
                f"{self.name} takes {found}. Export it with one input, the PPG as floating-point numbers."
            )
        self._input = inputs[0]
        sizes = [size if isinstance(size, int) and size > 0 else None for size in self._input.shape]
        self._time_axis = self._find_time_axis(sizes)
        self.length = sizes[self._time_axis]
        self._batch = (sizes[0] or 1) if self._time_axis else 1
        self._outputs = self._choose_outputs(output)
        self._columns: dict[int, list[str]] = {}

    def columns(self, length: int) -> list[str]:
        """A name for each number that it gives for a wave of this length, found by a trial."""
        if length not in self._columns:
            wave = np.sin(np.arange(length) / 7)
            first, second = self._outputs_for(wave), self._outputs_for(wave)
            if not np.array_equal(np.concatenate(first), np.concatenate(second), equal_nan=True):
                raise InputError(
                    f"{self.name} gives other numbers each time that it runs. Export it in evaluation mode."
                )
            if (total := sum(map(len, first))) > MAX_COLUMNS:
                raise InputError(
                    f"{self.name} gives {total:,} numbers for a sample, and the limit is {MAX_COLUMNS:,}. "
                    f"{self._remedy}"
                )
            self._columns[length] = [
                name if len(values) == 1 else f"{name}.{at}"
                for name, values in zip(self._outputs, first, strict=True)
                for at in range(len(values))
            ]
        return self._columns[length]

    def run(self, wave: np.ndarray, n_columns: int) -> np.ndarray:
        """Its outputs as one row."""
        row = np.concatenate(self._outputs_for(wave))
        if len(row) != n_columns:
            raise InputError(
                f"{self.name} gives {len(row)} numbers for a short sample and {n_columns} for a whole one. "
                f"{self._remedy}"
            )
        return row

    @property
    def _remedy(self) -> str:
        return f"Export it with its output averaged over time, or set `output` to one of: {', '.join(self._outputs)}."

    def _outputs_for(self, wave: np.ndarray) -> list[np.ndarray]:
        """A wave runs alone, or with copies of itself in a fixed batch, so no other sample can change its result."""
        shape = [1] * len(self._input.shape)
        shape[self._time_axis] = len(wave)
        batch = np.repeat(wave.astype(_FLOATS[self._input.type]).reshape(shape), self._batch, axis=0)
        try:
            outputs = self._session.run(self._outputs, {self._input.name: batch})
        except Exception as error:  # onnxruntime's exceptions share no base class
            raise InputError(
                f"{self.name} fails on an input of the shape {batch.shape} ({_brief(error)}). Check that rate_hz "
                "and length_s are those that it was made for."
            ) from None
        if self._batch > 1 and any(each.shape[:1] != (self._batch,) for each in outputs):
            raise InputError(f"{self.name} has an output whose first axis is not the batch. Export it again.")
        return [np.asarray(each, dtype=float).reshape(self._batch, -1)[0] for each in outputs]

    def _find_time_axis(self, sizes: list[int | None]) -> int:
        """The one axis after the batch whose size is not 1. Of a free and a fixed one, it is the fixed one."""
        first = 1 if len(sizes) > 1 else 0
        axes = [axis for axis in range(first, len(sizes)) if sizes[axis] != 1]
        axes = [axis for axis in axes if sizes[axis]] or axes
        too_short = any((sizes[axis] or SHORTEST_INPUT) < SHORTEST_INPUT for axis in axes)
        if len(axes) != 1 or too_short or (axes[0] > 0 and (sizes[0] or 1) > MAX_BATCH):
            raise InputError(
                f"{self.name} takes an input of the shape {self._input.shape}. Export it for one channel, as "
                "(batch, 1, time), (batch, time) or (batch, time, 1)."
            )
        return axes[0]

    def _choose_outputs(self, output: str | None) -> list[str]:
        numeric = [
            each.name
            for each in self._session.get_outputs()
            if each.type.startswith("tensor(") and each.type != "tensor(string)"
        ]
        if output is not None and output not in numeric:
            raise InputError.unknown("output", output, numeric, self.name)
        if not numeric:
            raise InputError(f"{self.name} has no output that is an array of numbers. Export it with one.")
        return numeric if output is None else [output]


def open_model(path: Path, output: str | None) -> FrozenModel:
    """The model in a file. A process opens it once, and again if the file changes."""
    status = path.stat()
    if status.st_size >= MAX_BYTES:
        raise InputError(f"{path} has {status.st_size / 1e9:.1f} GB, and an ONNX file holds at most 2 GB.")
    return _opened(path, output, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=4)
def _opened(path: Path, output: str | None, stamp: tuple[int, ...]) -> FrozenModel:
    return FrozenModel(path, output)


def _session(path: Path) -> Any:
    content = _onnx_content(path)
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # must be set before the import
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # its errors reach the user as our messages
    options.add_session_config_entry("session.load_model_format", "ONNX")
    # External weights would be looked for in this folder. It is a file, so none can be found.
    options.add_session_config_entry("session.model_external_initializers_file_folder_path", str(path))
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(
            f"{path} cannot be opened as an ONNX model ({_brief(error)}). It must be whole, and use only "
            "standard operators."
        ) from None


def _onnx_content(path: Path) -> bytes:
    """The file's bytes, unless it is of a kind that runs code, or keeps its weights where its hash misses them."""
    content = path.read_bytes()
    by_start = (kind for start, kind in _RUNS_CODE_BY_START.items() if content.startswith(start))
    if kind := _RUNS_CODE.get((path.suffix or path.name).lower()) or next(by_start, None):
        raise InputError(
            f"{path} is {kind}. Loading that can run code, so bpbench does not. Export the model to ONNX."
        )
    if _EXTERNAL_DATA.search(content):
        raise InputError(
            f"{path} keeps its weights in another file, which its hash would not cover. Export it as one file: "
            "torch.onnx.export(..., external_data=False), or onnx.save(onnx.load(old), new)."
        )
    return content


def _brief(error: Exception) -> str:
    """The end of onnxruntime's message, which follows the place in its own source."""
    text = " ".join(str(error).split()).rstrip(".")
    return text if len(text) <= 200 else f"...{text[-200:]}"
