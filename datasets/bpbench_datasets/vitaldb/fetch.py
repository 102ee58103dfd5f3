"""Download cases from VitalDB's open API."""

from collections.abc import Callable
from pathlib import Path

from rich.progress import MofNCompleteColumn

from bpbench import InputError
from bpbench_datasets.download import Unreachable, download, progress_bar
from bpbench_datasets.vitaldb.tables import read_cases, read_tracks
from bpbench_datasets.vitaldb.tracks import TRACKS, csv_track

URL = "https://api.vitaldb.net/"
TERMS = (
    "VitalDB's own site gives its data under CC BY-NC-SA 4.0 and a data use agreement, which limits passing it "
    "on. Read them at https://vitaldb.net/dataset before you use it, and cite Lee et al., Scientific Data 2022."
)
DEFAULT_CASES = 10
MAX_FILE_BYTES = 1_000_000_000


def fetch(
    path: Path, *, cases: int | None = None, subjects: int | None = None, ecg: bool = True, url: str = URL
) -> None:
    """Keep in `path` the first `cases` cases that have a PPG and an arterial track; by default, ten.

    `subjects` instead takes the first such case of that many people. Files that are there are not fetched again.
    """
    if cases is not None and subjects is not None:
        raise InputError("Give either --cases or --subjects, not both.")
    wanted = next(n for n in (cases, subjects, DEFAULT_CASES) if n is not None)
    if wanted < 1:
        raise InputError("Ask for at least one case.")
    if not url.startswith(("https://", "http://")):
        raise InputError(f"{url}: is not an http or https address.")
    url, n_kept = url.rstrip("/") + "/", 0
    try:
        with progress_bar(MofNCompleteColumn()) as bar:
            bar.console.print(TERMS, markup=False, highlight=False)
            chosen = _choose(url, path, wanted, one_each=subjects is not None)
            for case, tracks in bar.track(chosen.items(), description="Cases"):
                for channel, track in tracks.items():
                    name = TRACKS[channel].replace("/", "_")
                    if ecg or channel != "ecg":
                        _keep(url + track, path / str(case) / f"{name}.csv.gz", csv_track)
                n_kept += 1
    except Unreachable as error:
        raise InputError(
            f"{error}. {n_kept} of {wanted} cases are in {path}; run the command again to go on."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another folder.") from None


def _choose(url: str, path: Path, wanted: int, one_each: bool) -> dict[int, dict[str, str]]:
    """The ids of the tracks of each case to fetch."""
    patients = read_cases(_keep(url + "cases", path / "cases.csv.gz", read_cases))
    tracks = read_tracks(_keep(url + "trks", path / "trks.csv.gz", read_tracks))
    usable = [case for case in sorted(patients) if {"ppg", "abp"} <= tracks.get(case, {}).keys()]
    if one_each:
        usable = sorted({patients[case].subject: case for case in reversed(usable)}.values())
    if len(usable) < wanted:
        raise InputError(
            f"{url} lists only {len(usable)} {'subjects' if one_each else 'cases'} with a PPG and an arterial "
            f"track, not {wanted}. Ask for fewer."
        )
    return {case: tracks[case] for case in usable[:wanted]}


def _keep(url: str, file: Path, read: Callable[[Path], object]) -> Path:
    """Download a file unless it is there. It gets its name only once `read` accepts it."""
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_name(f".{file.name}")
        try:
            download(url, partial, MAX_FILE_BYTES)
            read(partial)
            partial.replace(file)
        except InputError:
            raise Unreachable(f"what {url} sent is not a whole table or track of VitalDB") from None
        finally:
            partial.unlink(missing_ok=True)
    return file
