"""How large a table may be. Past these, reading stops before it costs time or memory."""

from calib.errors import InputError

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 300_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
MAX_SERIES = 500  # that one long table may be spread into


def check_limit(source: str, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit. Keep only what the fit needs")
