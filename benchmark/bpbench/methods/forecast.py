"""Say how long a run will take, and what shortens it."""

from bpbench.execution.progress import duration
from bpbench.tasks.task import Task

FEWEST_SPLITS = 10
SHORT_REPEATS = 2


def worth_a_forecast(task: Task, workers: int) -> bool:
    """Whether a first fit on each worker is a small part of the run."""
    return len(task.splits) >= max(FEWEST_SPLITS, 4 * workers)


def forecast(left_s: dict[str, float], task: Task | None, complete: bool) -> str:
    """`left_s` has the time that each method's remaining fits need; of every method, if `complete`.

    With a `task`, it also names the options that make it smaller.
    """
    total_s, slowest = sum(left_s.values()), max(left_s, key=left_s.__getitem__)
    sentences = [f"The fits will take {'about' if complete else 'at least'} {duration(total_s)}."]
    if len(left_s) > 1:
        sentences.append(f"{slowest} needs {duration(left_s[slowest])} of that.")
    shorter = _shorter(task, total_s) if task else []
    return " ".join([*sentences, *shorter, "Finished fits are kept if you stop."])


def _shorter(task: Task, total_s: float) -> list[str]:
    sentences = []
    repeats = task.info.settings.protocol_options.get("repeats", 1)
    if repeats > SHORT_REPEATS:
        sentences.append(f"--repeats {SHORT_REPEATS} takes {duration(total_s * SHORT_REPEATS / repeats)}.")
    most = int(task.samples["subject"].value_counts().max())
    if most >= 40:
        sentences.append(
            f"--max-samples {most // 4} keeps at most a quarter of the largest subject's samples."
        )
    return sentences
