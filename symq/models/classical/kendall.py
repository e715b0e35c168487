"""A classical queue from Kendall's notation."""

import re
import unicodedata

import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.symbols import integers, probabilities, rates
from symq.laws.public import Deterministic, Erlang, General, Hyperexponential, Law
from symq.models.classical.queue import Queue
from symq.runtime.working import exclusive

__all__ = ["kendall"]

MAX_LENGTH = 200
MAX_BRANCHES = 20
_FORM = 'Write arrivals/service/servers[/capacity[/population]], such as "M/M/c/K" or "M/E2/1".'
_INFINITE = {"∞", "inf", "infty", "infinity", "infinite", "oo"}
_OTHER_ORDERS = {"lcfs", "lifo", "filo", "siro", "ros", "rss", "ps", "pq", "srpt", "spt", "gd"}
_COUNTS = {"servers": "c", "capacity": "K", "population": "N"}


@exclusive
def kendall(notation: str) -> Queue:
    """The `Queue` called arrivals/service/servers/capacity/population, in the usual symbols.

    ``lambda`` and ``mu`` are each one over a mean. A law is M (exponential), D (constant), E2 or
    Ek (Erlang), H2 (hyperexponential with balanced means; its weights are called p for service
    and q for arrivals), or G or GI (`General`: "A" for arrivals and "B" for service). A count is
    a number, ∞, or a name. "+M" at the end adds impatience at the rate ``theta``.

    >>> import symq as sq
    >>> sq.kendall("M/E_2/1").solve().waiting_time.mean()
    3*lambda/(4*mu*(-lambda + mu))
    >>> sq.kendall("m|m|c|K").parameters
    (K, c, lambda, mu)
    """
    if not isinstance(notation, str):
        raise ModelError(f"The notation must be text, not {type(notation).__name__}. {_FORM}")
    if len(notation) > MAX_LENGTH:
        raise LimitError(f"The notation has over {MAX_LENGTH} characters. {_FORM}")
    fields, impatient = _fields(notation)
    if not 3 <= len(fields) <= 5 or not all(fields):
        raise ModelError(f"{notation!r} is not in Kendall's notation. {_FORM}")
    names: dict[str, sympy.Symbol] = {}
    counts = {role: _count(x, role, names) for role, x in zip(_COUNTS, fields[2:], strict=False)}
    return Queue(
        arrivals=_law(fields[0], "arrivals", names),
        service=_law(fields[1], "service", names),
        impatience_rate=rates("theta") if impatient else 0,
        **counts,
    )


def _fields(notation: str) -> tuple[list[str], bool]:
    """The fields without the order of service, and whether customers are impatient."""
    if run := re.search(r"\d(?:[\s{}$)]+\d|[⁰¹²³⁴-⁹])|[⁰¹²³⁴-⁹]\d", notation):
        raise ModelError(f"{run[0]!r} is no number. Write digits without a gap or a power. {_FORM}")
    text = unicodedata.normalize("NFKC", notation).replace(r"\inf", "inf")
    text = re.sub(r"\s+(?=(?:fcfs|fifo)\b)|-(?=\s*[a-z]{2})", "/", text, flags=re.IGNORECASE)
    text = re.sub(r"(?<![/|:\s])\s*\(", "/", text.strip().lstrip("$("))
    fields = re.split(r"[/|:\\]", re.sub(r"[\s(){}$]", "", text).replace("//", "/inf/"))
    for field in fields[3:]:
        if field.lower() in _OTHER_ORDERS:
            raise ModelError(
                f"Service is first come, first served, not {field}. Leave that field out, or "
                "write FCFS."
            )
    fields[3:] = [x for x in fields[3:] if x.lower() not in ("fcfs", "fifo", "")][:3]
    impatient = False
    for at in range(2, len(fields)):
        count, plus, last = fields[at].rpartition("+")
        places = last == "m" and at == 3 and count == fields[2] and not count.isdigit()
        if plus and last.upper() == "M" and not places:
            fields[at], impatient = count, True
        elif plus and re.fullmatch(r"GI?|D|PH|[EH]_?\d+", last, flags=re.IGNORECASE):
            raise ModelError(f'Patience must be exponential, not {last}. Write "+M".')
    return fields, impatient


def _law(field: str, role: str, names: dict[str, sympy.Symbol]) -> Law | sympy.Symbol:
    rate, label, weight = ("lambda", "A", "q") if role == "arrivals" else ("mu", "B", "p")
    speed, kind = rates(rate), field.upper()
    if kind == "M":
        return speed
    if kind == "D":
        return Deterministic(1 / speed)
    if kind in ("G", "GI"):
        return General(label)
    if erlang := re.fullmatch(r"[Ee](?:[Rr]?_?([1-9][0-9]*)|_?([A-Za-z]))", field):
        name = erlang[2]
        stages = int(erlang[1]) if erlang[1] else names.get(name, integers(name.lower()))
        return Erlang(stages, stages * speed)
    if hyper := re.fullmatch(r"H_?([1-9][0-9]*)", kind):
        count = int(hyper[1])
        if count > MAX_BRANCHES:
            raise LimitError(f"{field} has over {MAX_BRANCHES} branches. Use sq.models.Queue.")
        shares = [probabilities(weight + f"_{i}" * (count > 2)) for i in range(1, count)]
        shares.append(1 - sum(shares))
        return Hyperexponential(shares, [count * share * speed for share in shares])
    raise ModelError(
        f"The field for {role} is {field!r}, but may be M, D, E2 or Ek, H2, G or GI. For any other "
        "law or a MAP, call sq.models.Queue; for batches or slots, write a rule for sq.Chain."
    )


def _count(field: str, role: str, names: dict[str, sympy.Symbol]) -> sympy.Expr:
    if field.lower() in _INFINITE:
        return sympy.oo
    total: sympy.Expr = 0
    for term in field.replace("C", "c").split("+"):
        if re.fullmatch(r"[0-9]+", term):
            total += int(term)
        elif re.fullmatch(r"[A-Za-z](?:_?[0-9]+)?", term):
            # In "m/m/c/k" the usual K is meant. A name that was used before is the same count.
            usual = _COUNTS[role] if term.lower() == _COUNTS[role].lower() else term
            fresh = integers(term if integers(usual) in names.values() else usual)
            total += names.setdefault(term, fresh)
        else:
            raise ModelError(
                f"The field for {role} is {field!r}, but may be a whole number, inf, a letter, or "
                f"a sum of these. {_FORM}"
            )
    return total
