"""Make a module's random numbers depend on a seed alone."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

# ruff: noqa: NPY002 (users' modules draw from the global generators, so those are the ones to seed)

_GLOBAL_STATE = threading.RLock()


def reseed(*keys: int) -> np.random.Generator:
    """Seed the global generators from `keys`, and return a private one. Call it only inside `isolated`."""
    generator = np.random.default_rng([key % 2**63 for key in keys])
    for seed in (torch.manual_seed, np.random.seed, random.seed):
        seed(int(generator.integers(2**32)))
    return generator


@contextmanager
def isolated(seed: int, threads: int) -> Iterator[None]:
    """Seed the global generators and set torch's threads, and put both back afterwards.

    The number of threads changes the order of sums, and so the result. Fits in one process take turns.
    """
    with _GLOBAL_STATE, torch.random.fork_rng(devices=[]), torch.enable_grad():
        python_state, numpy_state = random.getstate(), np.random.get_state()
        threads_before = torch.get_num_threads()
        torch.set_num_threads(threads)
        reseed(seed)
        try:
            yield
        finally:
            torch.set_num_threads(threads_before)
            random.setstate(python_state)
            np.random.set_state(numpy_state)
