from bpbench_datasets.folders import files_under


def test_links_are_followed_once_and_never_upwards(tmp_path):
    for name in (
        "data/p42/a.HEA",
        "data/p42/._a.hea",
        "data/.trash/b.hea",
        "elsewhere/c.hea",
        "private/d.hea",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    data = tmp_path / "data"
    for link, target in {
        "latest": data / "p42",
        "more": tmp_path / "elsewhere",
        "up": tmp_path,
        "p42/loop": data,
    }.items():
        (data / link).symlink_to(target)
    assert files_under(data, (".hea",)) == [data / "more/c.hea", data / "p42/a.HEA"]
