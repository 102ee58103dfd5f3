"""Make the search work when the manual is opened from the disk.

A page at a file:// address may neither fetch a file nor start a worker from one. It may load scripts, so
both the index and the worker's code are written as scripts. The theme's own remedy needs the network.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

# The search is the theme's only worker.
_START_WORKER = """\
if (location.protocol === "file:") {
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(new Blob([CODE], { type: "text/javascript" })));
    }
  };
}
"""


@event_priority(-100)  # after the index is written
def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    index = (site / "search/search_index.json").read_text("utf-8")
    (site / "search/search_index.js").write_text(f"var __index = {index}", "utf-8")
    [worker] = site.glob("assets/javascripts/workers/search.*.min.js")
    script = _START_WORKER.replace("CODE", json.dumps(worker.read_text("utf-8")))
    (site / "assets/offline-search.js").write_text(script, "utf-8")
