"""`bpbench cache`: see or clear the cache."""

from typing import Annotated

from typer import Argument, Typer

from bpbench import locations
from bpbench.cli.options import Json
from bpbench.cli.output import emit, grid, say
from bpbench.errors import InputError

app = Typer(no_args_is_help=True, help="See or clear the cache. Results in MLflow are not part of it.")


@app.command()
def show(as_json: Json = False) -> None:
    """Show what the cache holds."""
    from bpbench.execution.cache import KINDS, Cache

    cache = Cache(locations.home() / "cache")
    usage = {kind: cache.usage(kind) for kind in KINDS}
    document = {"results": [{"kind": kind, "entries": n, "bytes": size} for kind, (n, size) in usage.items()]}
    rows = [(kind, f"{n:,}", f"{size / 1e6:,.1f}") for kind, (n, size) in usage.items()]
    emit(document, as_json, lambda _: grid((str(cache.folder), "Entries", "MB"), rows))


@app.command()
def clear(
    kinds: Annotated[
        list[str] | None, Argument(help="samples, features, windows, predictions or figures. Default: all.")
    ] = None,
) -> None:
    """Empty the cache."""
    from bpbench.execution.cache import KINDS, Cache

    for kind in kinds or ():
        if kind not in KINDS:
            raise InputError.unknown("kind of entry", kind, KINDS)
    cache = Cache(locations.home() / "cache")
    for kind in kinds or KINDS:
        n_entries, size = cache.usage(kind)
        cache.clear(kind)
        say(f"Cleared {kind}: {n_entries:,} entries, {size / 1e6:,.1f} MB.")
