"""A dataset's own published splits, written as a split file."""

from pathlib import Path

import pandas as pd

from bpbench.errors import InputError
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.plugin import resolve
from bpbench.settings import checked
from bpbench.spreadsheet import write_csv
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.datasets import Data, locate, options_by_dataset, paths_by_dataset


def split_file(given: Path, cohort: Cohort, data: Data, workspace: Workspace) -> Path:
    """The file that `--splits` means: itself, or one written for the official split of that name."""
    datasets = [workspace.plugins.datasets[name] for name in cohort.settings.datasets]
    dataset, name = datasets[0], str(given).removesuffix(".csv")
    if given.expanduser().is_file() or len(datasets) > 1 or dataset.splits is None:
        return given
    if name not in dataset.split_names:
        unknown = InputError.unknown("split", name, dataset.split_names, f"dataset {dataset.name}")
        raise InputError(f"{unknown} There is no file {given} either.")
    options = options_by_dataset(datasets, cohort.settings.data_options)[dataset.name]
    settings = checked(resolve(dataset.function), options, f"dataset {dataset.name}", 1)
    path = locate(dataset, paths_by_dataset(datasets, data).get(dataset.name))
    table: pd.DataFrame = resolve(dataset.splits)(path, name, **settings)
    if "segment" in table:
        keys = ["recording", "segment"]
        samples = cohort.samples[["sample", *keys]].astype({"recording": str})
        table = table.astype({"recording": str}).merge(samples, on=keys).drop(columns=keys)
    content = digest(pd.util.hash_pandas_object(table).to_numpy(), list(table))
    file = workspace.cache.folder / "samples" / "splits" / content[:16] / f"{name}.csv"
    file.parent.mkdir(parents=True, exist_ok=True)
    write_csv(file, [table])
    return file
