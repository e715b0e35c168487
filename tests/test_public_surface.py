"""What programs may lean on: every public name, with its signature.

``python tests/test_public_surface.py`` writes the list anew.
"""

import inspect
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import symq as sq

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests" / "public_surface.txt"


def results():
    """An object of each kind that the public names give."""
    lam = sq.rates("lambda")
    chain = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), 2)], 0)
    numbers, two = chain.subs({lam: 1}), sq.Erlang(2, 4)
    solution = numbers.solve()
    verdict = sq.check(lam, chain, lambda x: x.level.mean())
    yield from {
        "solution": solution,
        "blocks": chain.blocks,
        "balance equations": chain.balance_equations(),
        "law on the integers": solution.level,
        "law on the half-line": numbers.passage_time(1, lambda n: n == 0),
        "decomposition": chain.solve().level.decompose(),
        "verdict": verdict,
        "counterexample": verdict.counterexample,
        "table": sq.sweep(chain, {lam: [1]}, {"mean": lambda x: x.level.mean()}),
        "optimum": sq.optimize(chain, lambda x: x.level.mean(), {lam: (0.5, 1)}),
        "estimate": sq.simulate(numbers, {"mean": lambda n: n}, 5000, seed=1)["mean"],
    }.items()
    unreliable = {"arrival_rate": 1, "service_rate": 5, "success_rate": 7, "failure_rate": 2}
    slow = {"slow_rate": 1, "vacation_rate": 1}
    laws = {"service": 0.8, "slow_service": 0.5}
    for name, arguments in {
        "Queue": {"arrivals": 1, "service": 2},
        "UnreliableService": unreliable,
        "UnreliableVacation": unreliable | slow,
        "WorkingVacation": {"arrivals": 0.1, "vacation": 0.5} | laws,
        "DiscreteWorkingVacation": {"arrivals": 0.1, "vacation": 0.5} | laws,
        "MultiServerVacation": {"arrivals": 1, "servers": 2, "service_rate": 2} | slow,
        "ImpatientVacation": {"arrival_rate": 1, "service_rate": 2, "impatience_rate": 1} | slow,
        "BufferedRetrial": {"arrivals": 1, "service": two, "slowdown": 0.5, "vacation_rate": 1}
        | {"retrial_rate": 9, "buffer": 1},
        "SlottedVacation": {"arrival_probability": 0.1, "vacation_end_probability": 0.5} | laws,
        "PriorityVacation": {"arrival_rates": [1], "services": [two], "slow_services": [1]}
        | {"vacation_rate": 1},
        "RetrialVacation": {"arrival_rate": 0.1, "retrial": 5, "vacation_rate": 1} | laws,
        "DependentVacation": {"vacation_local": -1, "vacation_arrivals": 1, "service_local": -3}
        | {"service_departures": 2, "service_arrivals": 1, "to_service": 1, "to_vacation": 1}
        | {"vacation": sq.Deterministic(1)},
    }.items():
        solved = getattr(sq.models, name)(**arguments).solve()
        yield f"solution of {name}", solved
        if name == "PriorityVacation":
            yield "class of PriorityVacation", solved.classes[0]


def described(name, thing):
    if not (inspect.isfunction(thing) or inspect.isclass(thing)):
        return name
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return f"{name}: {', '.join(base.__name__ for base in thing.__bases__)}"
    bare = inspect.Parameter.empty
    parameters = inspect.signature(thing).parameters.values()
    kept = [x.replace(annotation=bare) for x in parameters if x.name not in ("self", "cls")]
    return f"{name}{inspect.Signature(kept)}"


def members(thing):
    """Those that symq defines, and not what a dict, a tuple or an exception brings along."""
    kinds = (thing if inspect.isclass(thing) else type(thing)).__mro__
    owners = [vars(kind) for kind in reversed(kinds) if kind.__module__.startswith("symq")]
    owners += [] if inspect.isclass(thing) else [dict.fromkeys(getattr(thing, "__dict__", ()))]
    found = {name: x for owner in owners for name, x in owner.items() if name[0] != "_"}
    return [described(name, getattr(x, "__func__", x)) for name, x in sorted(found.items())]


@cache
def surface():
    named = {name: getattr(sq, name) for name in sq.__all__ if name != "models"}
    named |= {f"models.{name}": getattr(sq.models, name) for name in sq.models.__all__}
    lines = []
    for name, thing in sorted(named.items()):
        lines.append(described(name, thing))
        lines += [f"{name}.{x}" for x in members(thing)] if inspect.isclass(thing) else []
    return lines + [f"<{name}>.{x}" for name, thing in results() for x in members(thing)]


def test_the_public_names_and_signatures_are_the_pinned_ones():
    assert surface() == PINNED.read_text().splitlines()


def test_the_reference_names_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", reference))))
    assert {*sq.__all__, *sq.models.__all__} <= words


def test_every_module_declares_what_it_exports():
    assert [p for p in (ROOT / "symq").rglob("*.py") if "__all__" not in p.read_text()] == []


def test_scipy_and_matplotlib_load_on_first_use():
    code = "from symq import *; import sys; print({'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
