"""PulseDB (Wang et al. 2023): labelled segments of 10 s from MIMIC-III and VitalDB."""
