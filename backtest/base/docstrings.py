"""The docstrings under a class's annotated attributes, which Python itself does not keep."""

import ast
import inspect
import textwrap
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise


@lru_cache(maxsize=32)
def docstrings(cls: type) -> dict[str, str]:
    """By attribute. A class without a source file, as in a notebook, has none."""
    found = {}
    for base in reversed(cls.__mro__[:-1]):
        with suppress(OSError, TypeError, SyntaxError):
            source = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
            for node, below in pairwise(getattr(source, "body", ())):
                is_documented = isinstance(node, ast.AnnAssign) and isinstance(below, ast.Expr)
                if is_documented and isinstance(below.value, ast.Constant):
                    found[ast.unparse(node.target)] = " ".join(str(below.value.value).split())
    return found
