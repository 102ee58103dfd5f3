"""Run the benchmarks and print a Markdown table: `make bench`, or `make bench ONLY=signal`."""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent


def main(topics):
    folder = os.environ.get("BPBENCH_TEST_DATA")
    if not folder or not all(Path(folder, name).is_dir() for name in ("challenge-2015", "vitaldb")):
        sys.exit(
            "Set BPBENCH_TEST_DATA to a folder that holds challenge-2015/ and vitaldb/; see docs/architecture.md."
        )
    known = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    if unknown := set(topics) - set(known):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    sys.path.append(str(HERE.parent / "support"))

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | bpbench | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    missed = False
    for topic in topics or known:
        for row in import_module(f"bench_{topic}").measure(Path(folder).resolve()):
            met = {True: "yes", False: "**no**", None: ""}[row["met"]]
            print(
                f"| {row['work']} | {row['ours']} | {row['peer']} | {row['ratio']:.3g} | {row['target']} | {met} |"
            )
            sys.stdout.flush()
            missed |= row["met"] is False
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
