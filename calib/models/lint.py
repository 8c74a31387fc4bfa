"""Lint for equations that probably do not say what was meant. They keep their meaning, and get a warning."""

import re
from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np

from calib.models.definition import Definition
from calib.models.parser import NAME, parse
from calib.models.patterns import entry_for
from calib.models.proportion import proportional_to
from calib.models.syntax import Node, evaluate, names_in, walk
from calib.support.notices import LINT, Notice
from calib.support.wording import listed

_GREEK = "alpha|beta|gamma|delta|epsilon|eta|theta|kappa|lambda|mu|nu|rho|sigma|tau|phi|psi|omega"
_PI = "For the constant, write 3.14159265. If it is right as it is, list the name under [parameters]."
_COEFFICIENT = re.compile(rf"(?:{_GREEK}|[^\W\d_])\d*")


def lint(model: Definition, fitted: Collection[str], named: Collection[str] = ()) -> list[Notice]:
    """The notices, which question only `fitted` parameters that the user's options have not `named`."""
    free = {name for name in fitted if name not in named and entry_for(name, model.spec.parameters) is None}
    texts = [
        f"In {model.name}, {name} is fitted like any other name. {_PI}" for name in sorted(free & {"pi", "\u03c0"})
    ]
    texts += [
        f"In {model.name}, the expression {name} has the name of an initial value or a noise term. They are kept "
        f"apart: in the equations and among the quantities {name} is the expression, and in options and ties the "
        "parameter. To be clear, rename the expression."
        for name in model.spec.expressions
        if name in model.structure.added_names
    ]
    texts += _misreadings(model, frozenset(free)) if model.states and not model.function else []
    return [Notice(LINT, text) for text in texts]


@lru_cache(maxsize=256)
def _misreadings(model: Definition, free: frozenset[str]) -> list[str]:
    """At most one sentence, with the corrected lines."""
    spec = model.spec
    texts = spec.equations | spec.expressions | spec.observables | spec.flows
    trees = {key: parse(text, lags=True) for key, text in texts.items()}
    causes: list[str] = []
    meant: dict[str, str] = {}
    for rule, message in _RULES.items():
        if found := dict(rule(model, trees, {*free} - meant.keys())):
            verb = "are each" if len(found) > 1 else "is"
            causes.append(message.format(typed=listed(found), meant=listed(found.values()), verb=verb))
            meant |= found
    corrected = {meant.get(key, key): _rewritten(text, meant) for key, text in texts.items()}
    bases = [node.args[0].value for tree in trees.values() for node in walk(tree) if node.op == "power"]
    if "e" in free and "e" in bases:
        causes.append("e is a fitted parameter, not the base of the natural logarithm")
        corrected = {key: _with_exp(text) for key, text in corrected.items()}
    lines = [f'{key} = "{text}"' for key, text in corrected.items() if texts.get(key) != text]
    if "kind" not in spec.model_fields_set and (cause := _looks_like_a_map(model)):
        causes.append(cause)
        lines.insert(0, 'kind = "map"')
    advice = "list the name under [parameters]" if lines != ['kind = "map"'] else 'write kind = "ode"'
    text = f"In {model.name}, {'; and '.join(causes)}. Did you mean {listed(lines)}? If it is right as it is, {advice}."
    return [text] if causes else []


def _misnamed_states(model: Definition, trees: dict[str, Node], free: set[str]) -> Iterator[tuple[str, str]]:
    """Yield each left side such as dN that no equation reads, with the state that was probably meant."""
    used = names_in(*trees.values())
    for state in [state for state in model.spec.equations if state not in used]:
        match = re.fullmatch(r"(?:d|delta_?|\u0394)(.+?)(?:_?dt)?|(.+?)_?(?:dot|prime|next|new|t1)", state)
        if match and (name := match[1] or match[2]) in free:
            yield state, name


def _states_in_other_spellings(model: Definition, trees: dict[str, Node], free: set[str]) -> Iterator[tuple[str, str]]:
    for state, tree in model.structure.equations.items():
        is_missing = state not in names_in(tree)
        for name in [name for name in names_in(*trees.values()) if name in free]:
            is_timed = name in (f"{state}_t", f"{state}t", f"{state}_n")
            is_swapped = name == state.swapcase() and name in names_in(tree)
            acts_as_state = is_missing or _is_density_term(tree, name)
            if (is_timed and name[-2:] == "_t") or ((is_timed or is_swapped) and acts_as_state):
                yield name, state


def _is_density_term(tree: Node, name: str) -> bool:
    """Return whether the name stands where N does in `1 - N/K`."""
    terms = [term.args[0] for node in walk(tree) if node.op == "sum" for term in node.args if term.op == "negative"]
    return any(term.op == "product" and term.args[0].value == name and term.args[-1].op == "inverse" for term in terms)


def _missing_products(model: Definition, trees: dict[str, Node], free: set[str]) -> Iterator[tuple[str, str]]:
    states = "|".join(sorted(model.spec.equations, key=len, reverse=True))
    for name in [name for name in names_in(*trees.values()) if name in free]:
        match = re.fullmatch(rf"((?:{_COEFFICIENT.pattern}){{0,2}}?)((?:{states})+)", name)
        if not match or name in model.states:
            continue
        suffix, coefficients = re.findall(states, match[2]), _COEFFICIENT.findall(match[1])
        is_word = len(coefficients) > 1 and match[2].islower()
        if not is_word and any(
            _lacks_factors(tree, name, set(suffix), set(), model.states) for tree in model.structure.equations.values()
        ):
            yield name, "*".join([*coefficients, *suffix])


def _lacks_factors(node: Node, name: str, suffix: set[str], beside: set[str], states: Collection[str]) -> bool:
    """Return whether the name stands anywhere without the states in its `suffix`. `beside` multiply this node."""
    if node.op == "name":
        return node.value == name and not suffix <= beside
    if node.op == "sum" and any(_bare_name(term) == name for term in node.args):
        # In `r - aN` a constant would be taken from a constant, which nobody writes.
        others = [other for term in node.args if (other := _bare_name(term)) and other != name]
        if any(not other.endswith(tuple(states)) for other in others):
            return True
    if node.op == "product":
        beside = beside | set(_factors(node))
    if node.op == "inverse" and node.args[0].op == "sum":  # a half-saturation constant, as in N/(KN + N)
        beside = {used for term in node.args[0].args for used in names_in(term)}
    return any(_lacks_factors(arg, name, suffix, beside, states) for arg in node.args)


def _factors(node: Node) -> Iterator[str]:
    if node.op == "name":
        yield node.value
    elif node.op in ("product", "negative", "inverse", "sqrt"):
        for arg in node.args:
            yield from _factors(arg)
    elif node.op == "power" or (node.op in ("log", "ln") and node.args[0].op == "name"):
        yield from _factors(node.args[0])


def _bare_name(term: Node) -> str | None:
    term = term.args[0] if term.op == "negative" else term
    return term.value if term.op == "name" else None


def _looks_like_a_map(model: Definition) -> str | None:
    rng, states = np.random.default_rng(0), model.states
    for state, tree in model.structure.equations.items():
        declared = [model.spec.of_parameter(name).bounds for name in names_in(tree)]
        if state not in names_in(tree) or any(bounds and bounds[0] < 0 for bounds in declared):
            continue
        adds_to_state = tree.op == "sum" and tree.args[0] == Node("name", value=state)
        if adds_to_state and any(term.op == "product" and state in names_in(term) for term in tree.args[1:]):
            return f"the equation adds to {state} as a next value would, and is taken as a rate of change"
        is_a_rate = proportional_to(tree, states) == state and not any(node.op == "exp" for node in walk(tree))
        if (is_a_rate and not {"lambda", "\u03bb"} & {*names_in(tree)}) or model.structure.covariates:
            continue
        with np.errstate(all="ignore"):
            rates = evaluate(tree, {name: np.exp(rng.normal(0, 2, 400)) for name in names_in(tree)})
        if not np.any(rates < 0):
            return f"{state} can only grow, because its equation is taken as a rate of change (an ODE)"
    return None


def _rewritten(text: str, meant: dict[str, str]) -> str:
    def replace(match: re.Match[str]) -> str:
        new = meant.get(match[0], match[0])
        return f"({new})" if "*" in new and text[: match.start()].rstrip().endswith(("/", "^")) else new

    return NAME.sub(replace, text)


def _with_exp(text: str) -> str:
    text = re.sub(r"\be\s*(?:\^|\*\*)\s*\(", "exp(", text)
    return re.sub(r"\be\s*(?:\^|\*\*)\s*(-?[\w.]+)", r"exp(\1)", text)


_RULES = {
    _misnamed_states: "{typed} is taken as the state, and {meant} as a parameter",
    _states_in_other_spellings: "{typed} is a parameter, and the state is {meant}",
    _missing_products: "{typed} {verb} one parameter, not a product",
}
