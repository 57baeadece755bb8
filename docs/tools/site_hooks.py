"""MkDocs hooks that put reports/ on the site, and let its search work from a folder on disk.

Pages link to each other by their paths in the repository, so that they read well there too.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_SHOWN = {".md", ".png", ".toml", ".py"}

# A browser starts no worker from a file on disk, but it does start one from text. The theme would
# otherwise download a script for this, and leaves that out if it finds one of this name.
_SEARCH_SHIM = "assets/iframe-worker.js"
_START_FROM_TEXT = """if (location.protocol === "file:") {
  const address = URL.createObjectURL(new Blob([SOURCE]));
  window.Worker = class extends Worker { constructor() { super(address); } };
}
"""


def _published_results() -> list[Path]:
    """Each folder's own files, without the results of runs that lie below it."""
    paths = [*ROOT.glob("reports/*"), *ROOT.glob("reports/*/*")]
    return sorted(p for p in paths if p.suffix in _SHOWN and p.parent.name != "results")


def on_config(config: MkDocsConfig) -> None:
    """List the results in the order in which their index links to them."""
    index = (ROOT / "reports/README.md").read_text("utf-8")
    results = next(section["Results"] for section in config.nav if "Results" in section)
    results += [f"reports/{page}" for page in re.findall(r"\]\(([\w-]+/README.md)\)", index)]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in _published_results():
        uri = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, uri, abs_src_path=str(path)))
    (worker,) = [f for f in files if re.search(r"workers/search\..*\.js$", f.src_uri)]
    shim = _START_FROM_TEXT.replace("SOURCE", json.dumps(worker.content_string))
    files.append(File.generated(config, _SEARCH_SHIM, content=shim))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    on_site = posixpath.dirname(page.file.src_uri)
    in_repository = Path(page.file.abs_src_path).parent.relative_to(ROOT).as_posix()

    def site_link(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(in_repository, link[0]))
        if (ROOT / target).is_dir():
            target += "/README.md"
        return posixpath.relpath(target.removeprefix("docs/"), on_site or ".")

    # The name of a file after a block's language becomes the block's title.
    markdown = re.sub(r"^(```\w+) +(\S+)$", r'\1 title="\2"', markdown, flags=re.MULTILINE)
    return _LINK.sub(site_link, markdown)
