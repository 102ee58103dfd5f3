"""Seeded damage to each kind of file that we parse ourselves gives a result or an InputError, nothing else.

BPBENCH_FUZZ_ROUNDS sets the number of damaged copies of each file, for a longer search.
"""

import os
import random
import re
from functools import partial

import edfio
import numpy as np
import pytest

from bpbench import InputError
from bpbench.method_file import read_methods
from bpbench.tables import read_table
from bpbench_datasets import exercise
from bpbench_datasets.study.signals import read_signals
from device_files import EXPORTS
from study_files import edf_bytes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROUNDS = int(os.environ.get("BPBENCH_FUZZ_ROUNDS", "25"))
JUNK = [
    *(bytes([mark]) for mark in b"\n\t ,;\"'#=:/.-+[]{}()\0\xff\\%"),
    *b"0 -1 1e400 1e99 1e-99 1e308 nan inf 99999999 0.000001 true null [] {} 2024-02-30 24:61 9999-12-31".split(),
    *(b"", b"9" * 30, "\u00e9\u0663\u00b2".encode(), b"[" * 2000),
]


def damaged(data, rng, reach):
    """A copy with up to three faults in its first `reach` bytes, where the header is."""
    for _ in range(rng.randint(1, 3)):
        head, rest = data[:reach], data[reach:]
        start, stop = rng.choice([word.span() for word in re.finditer(rb"[\w.]+|^", head)])
        lines, junk, at = head.split(b"\n"), rng.choice(JUNK), rng.randint(0, len(head))
        line = rng.randrange(len(lines))
        data = rng.choice(
            [
                head[:start] + junk + head[stop:] + rest,
                head[:start] + junk.ljust(stop - start) + data[max(stop, start + len(junk)) :],
                head[:at] + junk + head[at:] + rest,
                head[:at] + junk + data[at + len(junk) :],
                b"\n".join(lines[:line] + lines[line + 1 :]) + rest,
                b"\n".join(lines[: line + 1] + lines[line:]) + rest,
                head[:at],
            ]
        )
    return data


def fuzz(path, data, read, reach=1000):
    """The sound file must be read, and each damaged copy read or refused."""
    data = data if isinstance(data, bytes) else data.encode()
    path.write_bytes(data)
    read()
    rng = random.Random(data)
    for _ in range(ROUNDS):
        path.write_bytes(damaged(data, rng, reach))
        try:
            read()
        except InputError:
            continue
        except Exception as error:
            error.add_note(f"The file starts with {path.read_bytes()[:reach]!r}")
            raise


def look_at(signal):
    stop = min(signal.n_samples, 200)
    assert signal.fs > 0 and len(signal.read(0, stop)) == stop


def read_file(path):
    found = read_signals(path)
    look_at(found.ppg)
    for channel in found.channels.values():
        look_at(channel())


def read_study(folder):
    for recording in exercise.load(folder):
        look_at(recording.ppg())
        assert np.isfinite(recording.reference().readings[["time_s", "sbp", "dbp"]].to_numpy()).all()


@pytest.mark.parametrize(
    "text",
    [
        'Title\nid;sys (mmHg);time;note\n;mmHg;hh:mm;\n7;120,5;25.03.2024 22:10;"a\nb"\n'
        "8;NA;26.03.2024 0:10;\nMean;1;;",
        "# made by savetxt\n# id sys time\n7 1.2e2 1711404600\n8 131 1711404660\n",
        "sep=,\nid,sys,date,time\n7,120,3/25/2024,10:10 PM\n8,131,3/26/2024,1:00:00 AM\n",
        "id\tsys\ttime\n7\t120\t2024-03-25T23:10:00+01:00\n8\t131\t2024-03-25T23:20:00.5Z\n",
    ],
    ids=["german", "savetxt", "american", "iso"],
)
def test_tables(tmp_path, text):
    def read():
        table = read_table(
            tmp_path / "a.csv", {"id": [], "sys": [], "time": [], "date": []}, ["id", "sys", "time"]
        )
        columns = table.text("id"), table.pressures("sys"), table.times("time", date="date").seconds
        assert {len(column) for column in columns} == {len(table)}

    fuzz(tmp_path / "a.csv", text, read)


@pytest.mark.parametrize("name", EXPORTS)
def test_devices_exports(tmp_path, name):
    text = EXPORTS[name][0]
    fuzz(
        tmp_path / "a.txt", text, partial(read_file, tmp_path / "a.txt"), len("".join(text.split("\n")[:10]))
    )


@pytest.mark.parametrize(
    "header",
    [
        "r 2 125/10(0) 500 23:00:00 25/03/2024\nr.dat 16x1:0+0 200(5)/mV 16 0 0 0 0 II\nr.dat 16 2e2 16 0 0 0 0 PLETH",
        "r 1 1.25e2 0 23:00:00\nr.dat 212 200/NU 12 0 0 0 0 PLETH\n# <age>: 50",
        "r/3 1 125 700 23:00:00\ns 300\n~ 100\ns 300\n",
    ],
    ids=["plain", "unusual", "segments"],
)
def test_wfdb_headers(tmp_path, header):
    np.arange(1000, dtype="<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "s.hea").write_text("s 1 125 300\nr.dat 16 200 16 0 0 0 0 PLETH\n")
    fuzz(tmp_path / "r.hea", header, partial(read_file, tmp_path / "r.hea"))


@pytest.mark.parametrize("kind", ["EDF+C", "EDF+D", "BDF+C"])
def test_edf_headers(tmp_path, kind):
    data = edf_bytes(hours=3 / 3600, labels=("Pleth", "ECG"), annotations=()).replace(b"EDF+C", kind.encode())
    if kind == "BDF+C":
        signals = [edfio.BdfSignal(np.arange(75.0), 25, label=label) for label in ("Pleth", "ECG")]
        data = edfio.Bdf(signals, annotations=()).to_bytes()
    fuzz(tmp_path / "a.edf", data, partial(read_file, tmp_path / "a.edf"), len(data))


NOVA = "2024-03-25_23.00.00 {}.csv".format
STUDY = {
    "study.csv": "subject,ppg,reference,phases,rate (Hz),start,clock offset (ms),time zone,invert,age,sex,columns\n"
    f"a,ppg.csv,{NOVA('reSYS')},{NOVA('Markers')},50,2024-03-25 23:00:00,15,Europe/Berlin,yes,50,F,phase=Label\n"
    "b,ppg.csv,label.csv,,50,23:00,,UTC+1,,,,sbp=Upper\n",
    "ppg.csv": "ppg\n" + "1\n2\n" * 100,
    "label.csv": "date,time,Upper,dia\n2024-03-25,23:00:04,120,80\n",
    NOVA("reSYS"): "Time(sec);reSYS(mmHg)\n1.000;120\n2.000;121\n3.000;122\n",
    NOVA("reDIA"): "Time(sec);reDIA(mmHg)\n1.000;70\n2.000;71\n3.000;72\n",
    NOVA("PhysioCalActive"): "Time(sec);PhysioCalActive(bool)\n1.000;0\n2.000;1\n3.000;0\n",
    NOVA("Markers"): 'Time(sec);Label\n1;"rest"\n2;"BraCal: 120/75, -3"\n3;"end"\n',
}


@pytest.mark.parametrize("name", STUDY)
def test_study_files(tmp_path, name):
    for each, text in STUDY.items():
        (tmp_path / each).write_text(text)
    fuzz(tmp_path / name, STUDY[name], partial(read_study, tmp_path))


METHOD = """format = 1
name = "mine"
extractors = ["morphology", { name = "demographics", optional = true }]
pretrained_on = ["mimic"]
windows = { rate_hz = 50 }
estimator = { name = "random-forest", max_depth = 3 }
paper = { citation = "A, 2020", targets = ["sbp"], protocol_options = { folds = 5 } }
[grid]
"random-forest.n_estimators" = [10, 20]
[variants.small]
description = "Smaller"
set = { "random-forest.max_depth" = 2 }
"""


def test_method_files(tmp_path):
    fuzz(tmp_path / "m.toml", METHOD, partial(read_methods, tmp_path / "m.toml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 100_000 + "]" * 100_000, "nested too deeply; the limit is 20"),
        ("a = " + "{a = " * 30 + "1" + "}" * 30, "nested too deeply"),
        ("a" + ".a" * 200_000 + " = 1", "nested too deeply"),
        ("a = " + "9" * 5000, "thousands of digits"),
        ("#" * 2_000_000, "larger than 1 MiB"),
    ],
    ids=["lists", "tables", "key", "number", "size"],
)
def test_the_limits_of_a_method_file(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_methods(tmp_path / "m.toml")
