"""The `mbrange` command."""

import gc
import io
import os
import sys

# Python looks for garbage after so many new objects. With its own 700, it keeps searching modules as they load.
COLLECT_AFTER = 10_000


def main() -> None:
    # Before numpy loads: the matrices are small, so BLAS threads only get in the workers' way.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    gc.set_threshold(COLLECT_AFTER)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="\n")
    try:
        from mbrange.cli.app import run

        code = run(sys.argv[1:])
    except KeyboardInterrupt:  # while the program is still loading
        code = 130
    try:
        sys.stdout.flush()
    except OSError:  # already reported, or a closed pipe; keep Python from trying again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # spares a last search through every object
    sys.exit(code)


if __name__ == "__main__":
    main()
