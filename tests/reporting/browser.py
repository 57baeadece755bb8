"""Open a page in Chromium. As a script, it takes the pictures for the README and reports/.

python tests/reporting/browser.py PAGE.html OUT.png [--chart TITLE | --full | --height PIXELS]
python tests/reporting/browser.py PAGE.html OUT.pdf
"""

import argparse
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclass
class Visit:
    page: Page
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE_FLAGS)
        yield browser
        browser.close()


def visit(browser, file, width=1160, height=800):
    """Load a file and wait for its charts, noting errors and requests for anything else."""
    page = browser.new_page(viewport={"width": width, "height": height}, offline=True)
    seen, address = Visit(page), Path(file).resolve().as_uri()
    own = (address, "data:", "blob:")
    page.on("console", lambda line: line.type == "error" and seen.errors.append(line.text))
    page.on("pageerror", lambda error: seen.errors.append(str(error)))
    page.on("request", lambda sent: sent.url.startswith(own) or seen.requests.append(sent.url))
    page.set_default_timeout(120_000)
    page.goto(address)
    if page.locator(".plot").count():
        page.wait_for_selector("body[data-drawn]")
    return seen


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--chart", help="only the first block that holds this text")
    parser.add_argument("--full", action="store_true", help="the whole page")
    parser.add_argument("--height", type=int, default=800)
    given = parser.parse_args()
    with chromium() as browser:
        seen = visit(browser, given.page, height=given.height)
        if given.out.suffix == ".pdf":
            seen.page.pdf(path=given.out, prefer_css_page_size=True)
        elif given.chart:
            block = seen.page.locator("figure", has_text=given.chart).first
            block.screenshot(path=given.out, style="nav { display: none }")
        else:
            seen.page.screenshot(path=given.out, full_page=given.full)
    if seen.errors or seen.requests:
        raise SystemExit("\n".join(seen.errors + seen.requests))


if __name__ == "__main__":
    main()
