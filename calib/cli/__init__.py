"""The `calib` command. The numerical stack is imported inside each command, so that help is instant."""

import os
import sys


def main() -> None:
    # The matrices are tiny, and idle BLAS threads would fight the workers for the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")

    from calib.cli.app import app
    from calib.cli.display import say
    from calib.errors import CalibError, InputError

    try:
        app(prog_name="calib")
    except CalibError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
