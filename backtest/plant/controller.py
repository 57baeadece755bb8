"""`@controller`: a small Python function that the kernel calls at every step."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import cached_property, update_wrapper
from typing import Any, overload

import numpy as np

from backtest.base.errors import BacktestError, suggest
from backtest.compiled import ControllerCode, jit, make_callable
from backtest.plant.records import INPUTS, SCHEDULE

Inputs = Any  # A record of `records.INPUTS`; see docs/reference/own-controller.md.
ControlLaw = Callable[[Any, Any, Any], float]

_KINDS = {"float": np.float64, "int": np.int64, "bool": np.bool_}


class Layout:
    """The record that a class declares: annotated float, int or bool fields, with defaults.

    A field whose default is a numpy array is an array of that shape.
    """

    def __init__(self, declared: type | None) -> None:
        self.defaults: dict[str, Any] = {}
        fields: list = []
        for base in reversed(declared.__mro__ if declared else ()):
            for name, annotation in inspect.get_annotations(base).items():
                default = getattr(base, "_field_defaults", vars(base)).get(name)
                if default is not None:
                    self.defaults[name] = default
                fields.append(self._field(name, annotation, default))
        self.names = list(dict.fromkeys(field[0] for field in fields))
        unique = list({field[0]: field for field in fields}.values())
        self.dtype = np.dtype(unique or [("unused", np.float64)], align=True)

    @staticmethod
    def _field(name: str, annotation: Any, default: Any) -> tuple:
        if isinstance(default, np.ndarray):
            return name, default.dtype, default.shape
        kind = getattr(annotation, "__forward_arg__", getattr(annotation, "__name__", annotation))
        if kind not in _KINDS:
            raise BacktestError(
                f"A controller's field '{name}' must be a float, int or bool, "
                "or have a numpy array as its default."
            )
        return name, _KINDS[kind]

    def allocate(self, *shape: int) -> np.ndarray:
        array = np.zeros(shape, self.dtype)
        for name, default in self.defaults.items():
            array[name] = default
        return array


class Controller:
    """A compiled `(inputs, settings, memory) -> MW`. Other controllers can call it."""

    def __init__(self, law: ControlLaw, settings: type | None, memory: type | None) -> None:
        self.name = law.__name__
        if len(inspect.signature(law).parameters) != 3:
            raise BacktestError(f"Controller {self.name} must take (inputs, settings, memory).")
        self.py_func: Any = getattr(law, "py_func", law)
        self.compiled: Any = jit(boundscheck=True)(self.py_func)
        self.settings, self.memory = Layout(settings), Layout(memory)
        update_wrapper(self, self.py_func, updated=())

    def __call__(self, inputs: Inputs, settings: Any, memory: Any) -> float:
        return self.compiled(inputs, settings, memory)

    def __getstate__(self) -> dict[str, Any]:
        # An address means nothing in another process.
        return {key: value for key, value in vars(self).items() if key not in ("address", "_code")}

    @cached_property
    def address(self) -> int:
        """Where its machine code starts."""
        dtypes = (INPUTS, self.settings.dtype, self.memory.dtype)
        try:
            self._code = ControllerCode(self.py_func, dtypes)
        except Exception as error:  # Numba raises more than its own errors.
            raise BacktestError(self._explain(error)) from None
        return self._code.address

    def _explain(self, error: Exception) -> str:
        text = re.sub(r"\x1b\[[0-9;]*m|Failed in nopython mode pipeline.*\n", "", str(error))
        code = self.py_func.__code__
        places = re.findall(r'File "(.+)", line (\d+)', text)
        file, line = places[0] if places else (code.co_filename, code.co_firstlineno)
        if isinstance(error, KeyError):  # How numba reports a field that a record lacks.
            records = (INPUTS, SCHEDULE, self.settings.dtype, self.memory.dtype)
            known = {name for record in records for name in record.names or ()}
            name = str(error.args[0])
            hint = "It belongs to another record." if name in known else suggest(name, known)
            cause = f"it uses a field '{name}' that is not there. {hint}"
        else:
            cause = re.sub(r"Record\(.*;\d+;True\)", "record", text.strip().partition("\n")[0])
            cause += "\nIt may use numbers, math, numpy and other compiled functions, and must "
            cause += "return a number."
        return f"Controller {self.name} does not compile ({file}, line {line}): {cause}"


make_callable(Controller, lambda controller: controller.compiled)


@overload
def controller(law: ControlLaw, /) -> Controller: ...
@overload
def controller(
    *, settings: type | None = None, memory: type | None = None
) -> Callable[[ControlLaw], Controller]: ...
def controller(law: Any = None, /, *, settings: Any = None, memory: Any = None) -> Any:
    """Make a real-time controller of `(inputs, settings, memory) -> battery MW`.

    `settings` and `memory` are classes with annotated fields and defaults. The strategy sets the
    first; the controller keeps what it likes in the second. Each unit has its own memory.
    """
    if law is None:
        return lambda law: Controller(law, settings, memory)
    return Controller(law, settings, memory)


def named_values(values: Any) -> Mapping[str, Any]:
    """Settings given as a mapping, a NamedTuple, a dataclass or nothing."""
    if values is None or isinstance(values, Mapping):
        return values or {}
    return values._asdict() if isinstance(values, tuple) else vars(values)  # type: ignore[attr-defined]


@controller
def follow_schedule(inputs: Inputs, settings: Any, memory: Any) -> float:
    """Run at the dispatch, or else make the meter match the position; add the reserves called."""
    return inputs.baseline_mw + inputs.reserve_mw
