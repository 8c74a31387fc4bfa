"""What a column's heading suggests."""

import re
from collections.abc import Iterable
from functools import lru_cache

from calib.errors import InputError, unknown

_TIME_WORDS = {
    "year": "year years yr yrs jahr année annee año ano anno år aar jaar rok vuosi год",
    "winter": "winter winters season",
    "date": "date datum fecha datetime timestamp дата",
    "time": "time t zeit temps tiempo step generation",
    "month": "month months monat mois mes",
    "week": "week weeks wk woche semaine semana",
    "day": "day days tag jour día dia doy",
    "hour": "hour hours hr hrs",
}
TIME_KINDS = {word: kind for kind, words in _TIME_WORDS.items() for word in words.split()}

SERIES = re.compile(
    r"species|sp|spp|taxon|kind|series|variable|animal|(common |scientific )?name|art|esp[eè]ce|especie"
)
COUNT = re.compile(r"counts?|values?|n|number|abundance|population( size)?|size|estimate|individuals|density|anzahl")
PLACE = re.compile(
    r"(site|region|area|location|locality|plot|park|island|herd|population|pop|lake|river|colony|station|country|state|group)"
    r"( id| name| code)?"
)
REPEAT = re.compile(r"observers?|rep|replicate|visit|flight|survey|method|source|notes?|comments?|remarks?")
UNCERTAINTY = re.compile(
    r"(.+ )?(se|sd|sem|cv|std|stderr|stdev|err|error|var|variance|[lu]?c[il]|lower|upper)( ?\d+%?)?"
)
BOOKKEEPING = re.compile(r"(\w+ )?id|no|nr|row|index|unnamed:? \d+|rep|replicate|visit|#")


@lru_cache(maxsize=4096)
def simplified(name: str) -> str:
    """Lower case, without what is in brackets, and with one space between words."""
    return " ".join(re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[_.*]", " ", name[:200]).lower().split())


def as_name(heading: str) -> str:
    """As an expression can spell it: "95% LCL" is x95_LCL."""
    name = re.sub(r"\W+", "_", heading).strip("_")
    return f"x{name}" if name[:1].isdigit() else name


@lru_cache(maxsize=4096)
def suggests(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(simplified(name)))


@lru_cache(maxsize=4096)
def time_kind(name: str) -> str | None:
    """If the heading is a word for time and nothing else."""
    return TIME_KINDS.get(simplified(name))


def time_words(name: str) -> list[str]:
    """The kinds of time that a heading such as "time (days)" or "survey year" mentions."""
    words = re.findall(r"[^\W\d_]+", name.lower())
    return [] if "per" in words else [TIME_KINDS[word] for word in words if word in TIME_KINDS and len(word) > 1]


def matching_names(wanted: str, names: Iterable[str]) -> list[str]:
    names = list(names)
    for form in (str, lambda name: " ".join(name.lower().split()), simplified, lambda name: as_name(name).lower()):
        if matches := [name for name in names if form(name) == form(wanted) and form(name)]:
            return matches
    return []


def column_named(wanted: str, names: Iterable[str], source: str) -> str:
    """The column meant by `wanted`, whatever its case and spacing."""
    matches = matching_names(wanted, names := list(names))
    if len(matches) > 1:
        raise InputError(f"{source}: {wanted!r} could be {' or '.join(map(repr, matches))}. Give the whole name")
    if not matches:
        raise InputError(f"{source}: {unknown('column', wanted, names)}")
    return matches[0]
