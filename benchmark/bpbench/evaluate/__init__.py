"""Scores as pure functions of a result's tables. docs/metrics.md defines every key."""

from bpbench.evaluate.details import (
    dip_table,
    recording_table,
    roc_curve,
    sample_table,
    since_table,
    subject_table,
)
from bpbench.evaluate.score_types import SCORING, ClassScores, PressureScores, Scores, read_scores
from bpbench.evaluate.significance import ALPHA, Test, corrected_t, holm
from bpbench.evaluate.summary import score_tables, scores
from bpbench.evaluate.targets import TARGETS, Target, ranked_metric, target_values

__all__ = [
    "ALPHA",
    "SCORING",
    "TARGETS",
    "ClassScores",
    "PressureScores",
    "Scores",
    "Target",
    "Test",
    "corrected_t",
    "dip_table",
    "holm",
    "ranked_metric",
    "read_scores",
    "recording_table",
    "roc_curve",
    "sample_table",
    "score_tables",
    "scores",
    "since_table",
    "subject_table",
    "target_values",
]
