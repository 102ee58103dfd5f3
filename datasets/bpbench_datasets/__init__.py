"""The built-in datasets. This module only declares them; each is imported when it is used."""

from collections.abc import Callable

from bpbench import Dataset, hookimpl

# About five hours of windows or half an hour of beats, so that one long stay cannot dominate a task.
ICU_MAX_SAMPLES = 2000

STUDIES = {
    "psg": "Your sleep study: EDF, hypnogram and ambulatory cuff",
    "ambulatory": "Your 24-hour study: wrist PPG, acceleration, cuff and sleep diary",
    "exercise": "Your exercise study: PPG, continuous finger pressure and phases",
}

DATASETS = [
    Dataset(
        "simulated",
        "bpbench_datasets.simulated:load",
        "A seeded, simulated cohort; for testing only",
        needs_files=False,
        public=True,
    ),
    Dataset(
        "ppg-bp",
        "bpbench_datasets.ppg_bp:load",
        "219 adults, three 2.1 s finger segments and one cuff reading each",
        public=True,
        credit="Liang, Chen, Liu and Elgendi, Scientific Data 2018",
        fetch="bpbench_datasets.ppg_bp:fetch",
        auto_fetch=True,
        populations=("ppg-bp",),
    ),
    Dataset(
        "queensland",
        "bpbench_datasets.queensland:load",
        "University of Queensland vital signs: 32 cases under anaesthesia",
        public=True,
        credit="University of Queensland Vital Signs Dataset, CC BY-NC",
        max_samples=ICU_MAX_SAMPLES,
        populations=("queensland",),
    ),
    Dataset(
        "mimic",
        "bpbench_datasets.mimic:load",
        "MIMIC I to IV and BIDMC: intensive care, arterial line",
        public=True,
        credit="MIMIC and BIDMC waveform databases, PhysioNet",
        max_samples=ICU_MAX_SAMPLES,
        fetch="bpbench_datasets.physionet:fetch",
        populations=("mimic", "mimic-iv"),
    ),
    Dataset(
        "vitaldb",
        "bpbench_datasets.vitaldb.cases:load",
        "VitalDB: surgical cases in Seoul, arterial line",
        public=True,
        credit="Lee et al., Scientific Data 2022",
        max_samples=ICU_MAX_SAMPLES,
        fetch="bpbench_datasets.vitaldb.fetch:fetch",
        populations=("vitaldb",),
    ),
    Dataset(
        "pulsedb",
        "bpbench_datasets.pulsedb.recordings:load",
        "PulseDB: 10 s segments from MIMIC-III and VitalDB",
        public=True,
        credit="Wang et al. 2023; ODbL (MIMIC part) and CC BY-NC-SA 4.0 (VitalDB part)",
        populations=("mimic", "vitaldb"),
        splits="bpbench_datasets.pulsedb.splits:splits",
        split_names=("calibration-free", "calibration-based", "aami"),
    ),
    Dataset(
        "uci",
        "bpbench_datasets.uci:load",
        "UCI cuffless set: MIMIC-II excerpts of unknown people",
        public=True,
        credit="Kachuee et al. 2015, UCI Machine Learning Repository",
        max_samples=ICU_MAX_SAMPLES,
        populations=("mimic",),
    ),
    Dataset(
        "mimic-bp",
        "bpbench_datasets.mimic_bp:load",
        "MIMIC-BP: thirty 30 s segments of each of 1,524 subjects",
        public=True,
        credit="Sanches et al. 2024; ODbL",
        populations=("mimic",),
        splits="bpbench_datasets.mimic_bp:splits",
        split_names=("official",),
    ),
    Dataset(
        "ptt-ppg",
        "bpbench_datasets.ptt_ppg:load",
        "22 healthy adults who sit, walk and run; cuff before and after",
        public=True,
        credit="Mehrgardt, Khushi, Poon and Withana, PhysioNet; ODbL",
        populations=("ptt-ppg",),
    ),
    Dataset(
        "arrays",
        "bpbench_datasets.arrays.files:load",
        "Your arrays: NumPy, MATLAB, HDF5 or Parquet",
        from_memory=True,
    ),
    Dataset(
        "wfdb",
        "bpbench_datasets.wfdb_folder:load",
        "Any folder of WFDB records with PPG and arterial pressure",
        max_samples=ICU_MAX_SAMPLES,
    ),
    *(
        Dataset(
            kind,
            f"bpbench_datasets.{kind}:load",
            description,
            simulate=f"bpbench_datasets.simulation.studies:write_{kind}",
        )
        for kind, description in STUDIES.items()
    ),
]


@hookimpl
def register_datasets(register: Callable[[Dataset], None]) -> None:
    """Declare the built-in datasets."""
    for dataset in DATASETS:
        register(dataset)


@hookimpl
def register_readers(register: Callable[[str, str], None]) -> None:
    """Let `predict` read whatever a study's signal file may be."""
    register("", "bpbench_datasets.study.signals:read_signals")
