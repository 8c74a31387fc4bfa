"""The garbage collector's settings, for calib's own processes only."""

import atexit
import gc


def collect_seldom() -> None:
    """It would search the libraries' many lasting objects again and again, and once more at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
