import pytest

import toys
from bpbench import InputError
from bpbench.method_file import read_methods
from bpbench.registry import installed

TEXT = """\
description = "Café"
extractors = ["level"]
[estimator]
name = "line"
abstain_above = 500

[variants.low]
set.line.abstain_above = 100

[variants.gains]
grid."level.gain" = [1, 2]
"""


def test_variants_and_grids_are_methods_of_their_own(tmp_path):
    (path := tmp_path / "mine.toml").write_text(TEXT)
    main, low, gains = read_methods(path)
    assert (main.estimator.settings, low.estimator.settings) == (
        {"abstain_above": 500},
        {"abstain_above": 100},
    )
    points = {each.name: each.extractors[0].settings for each in gains.points()}
    assert points == {"mine-gains[gain=1]": {"gain": 1}, "mine-gains[gain=2]": {"gain": 2}}
    assert gains.extractors[0].settings == {}


def test_one_grid_moves_the_windows_of_two_extractors_together():
    points = installed().methods["yilmaz2023-windows"].points()
    assert [[part.settings["window_s"] for part in each.extractors[:2]] for each in points] == [
        [seconds, seconds] for seconds in (3, 7, 15, 30, 60)
    ]
    assert points[1].definition == installed().methods["yilmaz2023"].definition


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_the_same_method(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_text(TEXT)
    expected = read_methods(path)
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert read_methods(path) == expected


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"level"', '"levle"', "unknown extractor 'levle'. Did you mean 'level'"),
        ("description", 'steps = ["tunne"]\ndescription', "Did you mean 'tune'"),
        ("abstain_above = 500", "abstain_abve = 5", "Did you mean 'abstain_above'"),
        ("abstain_above = 500", 'abstain_above = "high"', "abstain_above = 'high' does not fit"),
        ("abstain_above = 500", "abstain_above = inf", "cannot record inf"),
        ("[estimator]", "[estimater]", "Did you mean 'estimator'"),
        ("description", "descripton", "Did you mean 'description'"),
        ("[variants.low]", "[paper]\ndio = 'x'\n[variants.low]", "Did you mean 'doi'"),
        ('name = "line"', "name = line", "line 4"),
        ("description", "format = 2\ndescription", "Upgrade bpbench"),
        ("description", 'name = "mean"\ndescription', "its own name"),
        ("description", 'steps = ["ridge"]\ndescription', "not a step"),
    ],
)
def test_a_mistake_names_the_file_and_the_remedy(tmp_path, install, old, new, expected):
    install(toys.dataset(toys.people()), *toys.PLUGINS)
    (path := tmp_path / "mine.toml").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(InputError, match=expected) as error:
        toys.run(methods=path)
    assert "mine.toml" in str(error.value)


def test_each_point_of_a_grid_is_a_run(tmp_path, install, cli):
    install(toys.dataset(toys.people()), *toys.PLUGINS)
    done = cli(
        *("run", "--dataset", "toy", "--target", "sbp", "--repeats", 1, "--jobs", 0, "--json"),
        *(
            "--method",
            toys.method(tmp_path),
            "--grid",
            "line.abstain_above=130,1000",
            "--set",
            "level.gain=1",
        ),
    )
    some, every = (toys.entry(done.document, f"toy-line[gain=1,abstain_above={n}]") for n in (130, 1000))
    assert some["coverage"] < every["coverage"] == 1
    assert some["run_id"] != every["run_id"]


def test_a_variants_setting_changes_only_itself_and_outranks_an_inherited_grid(tmp_path):
    (path := tmp_path / "mine.toml").write_text(
        'estimator = "ridge"\ngrid.ridge.alpha = [1, 2]\nsteps = [{name = "tune", space = {a = [1], b = [2]}}]\n'
        "[variants.v]\nset.tune.space.a = [9]\nset.ridge.alpha = 99"
    )
    (variant,) = read_methods(path)[1].points()
    assert variant.steps[0].settings == {"space": {"a": [9], "b": [2]}}
    assert variant.estimator.settings == {"alpha": 99}
