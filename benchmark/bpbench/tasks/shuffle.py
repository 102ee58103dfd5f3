"""A negative control: the same cohort with its pressures shuffled between subjects."""

from dataclasses import replace

import numpy as np

from bpbench.data.samples import PRESSURES
from bpbench.data.split import shuffled
from bpbench.tasks.cohort import Cohort


def with_shuffled_labels(cohort: Cohort) -> Cohort:
    """Each subject gets another's readings.

    They come in random order, since in their own order they would keep what all people share, such as
    the fall in pressure at night.
    """
    samples, seed = cohort.samples, cohort.settings.seed
    rows_of = samples.groupby("group", observed=True).indices
    reading = samples["reading"].to_numpy()
    groups = shuffled(rows_of, seed, "labels")
    source = np.empty(len(samples), dtype=int)
    for group, donor in zip(groups, [*groups[1:], groups[0]], strict=True):
        _, first = np.unique(reading[rows_of[donor]], return_index=True)
        given = rows_of[donor][shuffled(first.tolist(), seed, donor)]
        _, own = np.unique(reading[rows_of[group]], return_inverse=True)
        source[rows_of[group]] = given[own % len(given)]
    pressures = {name: samples[name].to_numpy()[source] for name in PRESSURES}
    return replace(cohort, samples=samples.assign(**pressures))
