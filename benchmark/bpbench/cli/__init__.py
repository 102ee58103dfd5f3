"""The `bpbench` command. A command imports what it needs only when it runs, so `--help` is instant."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

import bpbench
from bpbench.cli import (
    audit,
    board,
    cache,
    compare,
    data,
    explain,
    fit,
    leaderboard,
    plugins,
    predict,
    publish,
    report,
    review,
    run,
    score,
    splits,
    ui,
    verify,
)
from bpbench.cli.output import Messages
from bpbench.errors import CheckFailed, InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    review.review,
    score.score,
    compare.compare,
    audit.audit,
    explain.explain,
    report.report,
    fit.fit,
    predict.predict,
    splits.splits,
    leaderboard.leaderboard,
    ui.ui,
    verify.verify,
    publish.publish,
):
    app.command()(command)
app.add_typer(board.app, name="board")
app.add_typer(data.app, name="data")
app.add_typer(plugins.app, name="plugins")
app.add_typer(cache.app, name="cache")


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bpbench {bpbench.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Fair benchmarks for cuffless blood-pressure estimation from PPG.

    Try `bpbench run --protocol strict-subject`, which needs no data. Judge a method of your own with
    `bpbench review --method FILE`. Set BPBENCH_DEBUG=1 to see tracebacks.
    """


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when a method or a check failed, and 2 on bad input or usage."""
    # Libraries make millions of lasting objects on import. Searching them for garbage, then and again at
    # exit, would take a quarter of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    debug = bool(os.environ.get("BPBENCH_DEBUG"))
    log, handler = logging.getLogger("bpbench"), Messages()
    level = log.level
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    logging.root.addHandler(handler)
    try:
        app(arguments, prog_name="bpbench")
    except SystemExit as stop:
        if stop.code == 130:
            log.warning("Interrupted. Finished work is kept; repeat the command to go on.")
        raise
    except Exception as error:
        if debug:
            raise
        log.error(_message(error))
        sys.exit(2 if isinstance(error, InputError | OSError) else 1)
    finally:
        logging.root.removeHandler(handler)
        log.setLevel(level)


def _message(error: Exception) -> str:
    if isinstance(error, InputError | CheckFailed):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'}: {error.strerror or error}. Check the path, its permissions and the disk."
    return f"{type(error).__name__}: {error}. This is a fault in bpbench or a plugin; BPBENCH_DEBUG=1 shows where."
