"""Writes the pages of the reference that are made from the code: `make reference`."""

from pathlib import Path

from docs.tools import api_page, commands_page, new_names_page, scenario_page

FOLDER = Path(__file__).parents[1] / "reference"
PAGES = {
    "commands.md": commands_page.page,
    "scenario.md": scenario_page.page,
    "api.md": api_page.page,
    "new-names.md": new_names_page.page,
}


def text_of(name: str) -> str:
    return f"{PAGES[name]()}\n\n<!-- Made from the code by `make reference`. Do not edit. -->\n"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / name).write_text(text_of(name), "utf-8")
