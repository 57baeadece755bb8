"""The list of the public names that the last release did not have."""

from collections import defaultdict
from pathlib import Path

from docs.tools.markdown import code_list, table
from docs.tools.public_names import Name, public_names

HEAD = """# New names in 0.2

Version 0.1 had none of these names. They [stay for good](architecture.md#two-promises), as its own
do. A new class, table or plug-in is listed without its members, which are all new too.

The markets `dc`, `dm`, `dr`, `fcr_n` and `fcr_d` are new as well. This page leaves out the names of
[series](series.md), of [rules](rules.md) and of a [result's keys and columns](results.md)."""

_KINDS = {
    "command": ("Commands and options", " "),
    "key": ("Scenario keys and their choices", "."),
    "strategies": ("Strategies and their settings", "."),
    "forecasters": ("Forecasters and their settings", "."),
    "python": ("Python names and arguments", "."),
}


def released_names() -> set[Name]:
    lines = Path(__file__).with_name("released-names.txt").read_text("utf-8").splitlines()
    return {tuple(line.split()) for line in lines}


def page() -> str:
    new = public_names() - released_names()
    parts = [HEAD]
    for kind, (title, joint) in _KINDS.items():
        by_parent = defaultdict(list)
        for name in sorted(new):
            if name[0] == kind and name[:-1] not in new:
                by_parent[joint.join(name[1:-1])].append(name[-1])
        alike = defaultdict(list)  # Tables of one kind, such as load and PV, share a row.
        for parent, names in sorted(by_parent.items()):
            alike[code_list(names)].append(parent)
        rows = [(code_list(p) if any(p) else "The top level", text) for text, p in alike.items()]
        parts += [f"## {title}", table(("In", "New"), rows)]
    return "\n\n".join(parts)
