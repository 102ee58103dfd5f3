"""Fair benchmarks for cuffless blood-pressure estimation from PPG.

The public names are those in `__all__`, `bpbench.signal` and `bpbench.tables`. They load on first use, so
that `bpbench --help` imports no scientific library.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bpbench.api.external import score
    from bpbench.api.fitting import fit
    from bpbench.api.loading import LoadedTask, load
    from bpbench.api.model import Model, predict
    from bpbench.api.results import Results
    from bpbench.api.reviewing import review
    from bpbench.api.running import compare, run
    from bpbench.data.arterial.reference import arterial_reference
    from bpbench.data.context import Context
    from bpbench.data.recording import Demographics, Note, Recording, Reference, Signals, Skipped
    from bpbench.data.signals import Segments, Signal
    from bpbench.data.split import Split, shuffled
    from bpbench.data.windows import Windows
    from bpbench.errors import InputError, Unsuitable
    from bpbench.hookspecs import hookimpl
    from bpbench.methods.python_method import Method
    from bpbench.plugin import Dataset, Estimator, Extractor, Protocol

__version__ = "0.1.0"
_IMPORTED_NS = time.time_ns()

__all__ = [
    "Context",
    "Dataset",
    "Demographics",
    "Estimator",
    "Extractor",
    "InputError",
    "LoadedTask",
    "Method",
    "Model",
    "Note",
    "Protocol",
    "Recording",
    "Reference",
    "Results",
    "Segments",
    "Signal",
    "Signals",
    "Skipped",
    "Split",
    "Unsuitable",
    "Windows",
    "arterial_reference",
    "compare",
    "fit",
    "hookimpl",
    "load",
    "predict",
    "review",
    "run",
    "score",
    "shuffled",
]

_MODULES = {
    "api.external": ("score",),
    "api.fitting": ("fit",),
    "api.loading": ("LoadedTask", "load"),
    "api.model": ("Model", "predict"),
    "api.results": ("Results",),
    "api.reviewing": ("review",),
    "api.running": ("compare", "run"),
    "data.arterial.reference": ("arterial_reference",),
    "data.context": ("Context",),
    "data.recording": ("Demographics", "Note", "Recording", "Reference", "Signals", "Skipped"),
    "data.signals": ("Segments", "Signal"),
    "data.split": ("Split", "shuffled"),
    "data.windows": ("Windows",),
    "errors": ("InputError", "Unsuitable"),
    "hookspecs": ("hookimpl",),
    "methods.python_method": ("Method",),
    "plugin": ("Dataset", "Estimator", "Extractor", "Protocol"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("signal", "tables"):
            return import_module(f"bpbench.{name}")
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"bpbench.{module}"), name)
        raise AttributeError(f"module 'bpbench' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "signal", "tables"]
