"""Pooled folders and datasets: who is the same person, and what a pre-trained method has seen."""

from dataclasses import replace

import numpy as np
import pytest

import bpbench
import toys
from bpbench import Dataset, InputError, Method, Note, Reference


def source(name, subjects, populations=(), persons=None, **keywords):
    people = [
        toys.person(
            subject, [111, 122], noise_seed=name + subject, person=persons and persons[at], **keywords
        )
        for at, subject in enumerate(subjects)
    ]
    return Dataset(name, lambda path: people, needs_files=False, populations=populations)


def load(*names):
    return bpbench.load(datasets=names, folds=2, repeats=1, jobs=0)


def joined(task):
    subjects = task.samples.groupby("group", observed=True)["subject"].unique()
    return [sorted(each) for each in subjects if len(each) > 1]


def test_ids_join_two_datasets_of_one_population_and_names_do_not(install):
    install(
        source("a", ["1", "2", "3"], ("ward",), ["1", "2", "3"]),
        source("b", ["1", "p3"], ("ward",), ["9", "3"]),
    )
    task = load("a", "b")
    assert (joined(task), task.labels) == ([["a/3", "b/p3"]], [])


def test_a_shared_name_joins_only_where_the_populations_are_not_known_to_differ(install):
    install(source("a", "12", ("ward",)), source("b", "23", ("town",)), source("c", "24"))
    assert (joined(load("a", "b")), joined(load("a", "c"))) == ([], [["a/2", "c/2"]])


def test_a_shared_population_without_ids_warns_and_labels_the_task(install, caplog):
    install(source("a", "12", ("ward",), "12"), source("b", "xy", ("ward", "town")))
    install(source("c", "uv", ("ward", "town"), population="town"))
    assert load("a", "c").labels == [] and not caplog.text
    assert load("a", "b").labels == ["assumed identity"]
    assert "a and b both hold people of ward" in caplog.text


@pytest.mark.parametrize(("seen", "contaminated"), [("b", True), ("ward", True), ("a", True), ("c", False)])
def test_pretraining_on_a_tasks_people_is_contamination(install, seen, contaminated):
    install(source("a", "123", ("ward",)), source("b", "4", ("ward", "town")), source("c", "5", ("town",)))
    found = toys.entry(toys.run(datasets="a", methods=Method("m", estimator="mean", pretrained_on=seen)), "m")
    assert ("contaminated" in found["labels"], found["pretraining"]) == (contaminated, seen)


def test_a_misspelt_pretraining_dataset_is_not_silently_clean(install, caplog):
    install(source("a", "123", ("ward",)))
    toys.run(datasets="a", methods=Method("m", estimator="mean", pretrained_on="wrad"))
    assert "wrad, which is no installed dataset" in caplog.text


@pytest.fixture
def sites(install, tmp_path, monkeypatch):
    """Folders whose files' names are their subjects."""
    monkeypatch.chdir(tmp_path)
    for folder, subjects in {"north/data": "abcd", "south/data": "xyz"}.items():
        (tmp_path / folder).mkdir(parents=True)
        for subject in subjects:
            (tmp_path / folder / subject).touch()
    install(Dataset("lab", lambda path: [toys.person(file.name, [111, 122]) for file in path.iterdir()]))


@pytest.mark.parametrize(
    "words",
    [
        "--dataset lab --dataset lab --data lab=north/data --data lab=south/data",
        "--dataset lab --dataset lab --data north/data --data south/data",
        "--dataset lab --data south/data --data north/data",
    ],
)
def test_two_folders_of_one_kind_are_pooled_and_can_be_crossed(sites, cli, words):
    options = *words.split(), "--method", "mean", "--target", "sbp", "--jobs", 0, "--json"
    found = toys.entry(cli("run", "--protocol", "cross-dataset", *options).document, "mean")
    assert (found["n_subjects"], found["n_splits"]) == (7, 2)
    assert set(found["by"]["dataset"]) == {"lab@north-data", "lab@south-data"}


def test_an_export_of_two_folders_is_scored_with_them(sites, cli):
    data = "--data", "north/data", "--data", "south/data", "--jobs", 0
    assert cli("splits", "--dataset", "lab", "--target", "sbp", "--repeats", 1, *data).status == 0
    form = toys.pd.read_csv("splits/predictions.csv").assign(sbp_pred=111)
    form.to_csv("form.csv", index=False)
    done = cli("score", "form.csv", "--task", "splits/task.json", *data, "--json")
    assert toys.entry(done.document, "form")["mae"] == 5.5


def test_no_folder_or_dataset_is_dropped_silently(sites, caplog):
    with pytest.raises(InputError, match="each folder of lab once"):
        bpbench.load(datasets="lab", data=["north/data", "north/../north/data"])
    with pytest.raises(InputError, match="not clear which"):
        bpbench.load(datasets=["lab", "ppg-bp"], data=["a", "b", "c"])
    bpbench.load(datasets=["lab", "lab"], data="north/data", folds=2, jobs=0)
    assert "named more often than it has folders" in caplog.text


def test_notes_that_repeat_become_one_line(install):
    def noted(each, k):
        return replace(
            each, reference=Reference(each.reference.readings, notes=(Note("it clips", f"{k} beats"),))
        )

    def refused(k):
        def reference():
            raise InputError(Note("no pulse", f"{k} beats"))

        return replace(toys.person(f"x{k}", [120]), reference=reference)

    install(toys.dataset([*map(noted, toys.people(), np.arange(12)), *map(refused, range(3))]))
    assert load("toy").notes == (
        "Skipped x0, x1, x2: no pulse (in x0: 0 beats).",
        "s00, s01, s02, s03 and 8 more: it clips (in s00: 0 beats).",
    )
