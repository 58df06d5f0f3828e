"""How much of the estimator's time goes into BLAS and LAPACK. The rest is Python and small array operations."""

import dis
import linecache
import re
import sys
import time
from collections.abc import Callable
from functools import cache
from types import CodeType, FrameType
from typing import Any

# The lines on which numpy.linalg hands over to LAPACK.
_LAPACK = re.compile(r"\b(gufunc|_umath_linalg\.\w+)\(")


def share_of(work: Callable[[], object]) -> float:
    """`work` runs three times: to fill its caches, for its whole time, and with each product and solve timed."""
    work()
    start = time.perf_counter()
    work()
    whole_s, inside_s, entered = time.perf_counter() - start, 0.0, 0.0

    def step(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal inside_s, entered
        if entered:
            inside_s, entered = inside_s + time.perf_counter() - entered, 0.0
        if event == "opcode" and frame.f_lasti in _handovers(frame.f_code):
            entered = time.perf_counter()
        return step

    def call(frame: FrameType, *_: Any) -> Any:
        frame.f_trace_opcodes = True
        return step if _handovers(frame.f_code) else None

    sys.settrace(call)
    try:
        work()
    finally:
        sys.settrace(None)
    return inside_s / whole_s


@cache
def _handovers(code: CodeType) -> frozenset[int]:
    """The places of a function's matrix products and of its calls to LAPACK."""

    def to_lapack(each: dis.Instruction) -> bool:
        line = linecache.getline(code.co_filename, (each.positions and each.positions.lineno) or 0)
        return "CALL" in each.opname and "linalg" in code.co_filename and bool(_LAPACK.search(line))

    return frozenset(each.offset for each in dis.get_instructions(code) if each.argrepr == "@" or to_lapack(each))
