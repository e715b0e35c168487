"""The classical queues: one constructor, and the choice of a method for each of them."""

import math

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.shape import tidy
from symq.algebra.walks import abstract_laws
from symq.chains.chain import Chain, core_of, with_mode
from symq.errors import LimitError, NoClosedForm, UnstableError
from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value
from symq.laws.basics.phases import STAND_IN
from symq.laws.calls.arrivals import ArrivalProcess
from symq.laws.public import distribution_of
from symq.models.classical.general_arrivals import GeneralArrivalMeasures
from symq.models.classical.general_service import GeneralServiceMeasures
from symq.models.classical.insensitive import InsensitiveMeasures
from symq.models.classical.kronecker import single_server_structure
from symq.models.classical.no_arrivals import NoArrivalMeasures
from symq.models.classical.products import BirthDeathMeasures
from symq.models.classical.rule import ChainMeasures, QueueRule
from symq.models.classical.servers import OneServer, Pool
from symq.models.classical.system import System
from symq.models.shared.durations import is_markovian, mean_time
from symq.models.shared.markov import NoChain
from symq.models.shared.measures import Measures
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line
from symq.rules.exploration.explore import MAX_PHASES
from symq.rules.exploration.search import MAX_LABELS
from symq.runtime.working import cached_property

__all__ = ["Queue"]

_FEW_PHASES = 8


class Queue(QueueRule):
    """Identical servers and one line, first come, first served.

    ``arrivals`` is a rate, a law of the times between arrivals, or a MAP. ``service`` is a rate, a
    law, or for one server a MAP whose phase rests while the server is idle. ``capacity`` counts
    those in service. Each waiting customer leaves at ``impatience_rate``. With a ``population``,
    each source outside the system sends its customer at the rate ``arrivals``.

    Phase-type laws and MAPs combine freely. Any other law may stand in M/G/1, G/M/c, M/G/∞ and
    M/G/c/c. With exponential times, the three counts may be integer symbols.

    >>> import symq as sq
    >>> erlang_c = sq.models.Queue(arrivals=48, service=1, servers=50).solve()
    >>> round(erlang_c.wait_probability, 6)
    0.694456
    >>> mg1 = sq.models.Queue(arrivals=sq.rates("lambda"), service=sq.General("B"))
    >>> mg1.solve().waiting_time.mean()
    b_2*lambda/(2*(-b_1*lambda + 1))
    """

    def __init__(
        self,
        *,
        arrivals: object,
        service: object,
        servers: Value = 1,
        capacity: Value | None = None,
        impatience_rate: Value = 0,
        population: Value | None = None,
    ) -> None:
        arguments = keywords(locals())
        self._system = System.read(**arguments | {"arrivals": self._nominal(arrivals)})
        if self._is_chain():
            self._set_up(self._system)
        super().__init__(**arguments)

    @cached_property
    def stability(self) -> Boolean:
        """Work must arrive more slowly than the servers can do it, unless something bounds it."""
        system = self._system
        if system.top is not sympy.oo or self._no_arrivals:
            return sympy.true
        gap, service = mean_time(system.arrivals), mean_time(system.service)
        if sympy.oo in (gap, service):
            return sympy.S(service is not sympy.oo)
        if system.servers is sympy.oo or system.impatience != 0:
            return sympy.true
        work, capacity = tidy(service / gap / system.servers).as_numer_denom()
        condition = sympy.Lt(work, capacity, evaluate=False)
        if condition.free_symbols or abstract_laws(condition):
            return work < capacity
        return sympy.S(evaluate(condition))

    def _solve(self, mode: Mode) -> Measures:
        system = self._system
        if self._no_arrivals:
            return NoArrivalMeasures(self, system, mode)
        # With many phases the exact load takes longer than the solution, which tells as much.
        if not (self._is_chain() and self._is_large_and_plain()) and self.stability is sympy.false:
            raise self._unstable()
        if self._is_chain():
            self._check_size()
            try:
                return ChainMeasures(self, mode)
            except UnstableError:
                raise self._unstable() from None
        if system.is_birth_death:
            return BirthDeathMeasures(self, system, mode)
        if system.is_poisson and not system.has_waiting_room:
            return InsensitiveMeasures(self, system, mode)
        if system.top is sympy.oo and system.impatience == 0 and system.servers.is_Integer:
            if system.is_poisson and system.servers == 1:
                return GeneralServiceMeasures(self, system, mode)
            if system.service_rate is not None:
                return GeneralArrivalMeasures(self, system, mode)
        raise NoClosedForm(f"This queue is out of reach, as {self._obstacle()}")

    def _is_chain(self) -> bool:
        return not self._obstacle()

    def _check_size(self) -> None:
        if not isinstance(self._servers, Pool):
            return
        servers, order = int(self._system.usable_servers), len(self._servers.idle)
        labels = self._arrivals.order * math.comb(servers + order, order)
        phases = labels * order // (servers + order) if self._top is None else 0
        if labels > MAX_LABELS or phases > MAX_PHASES:
            raise LimitError(
                f"{servers:,} servers with {order} phases each can be in too many states: the "
                f"limit is {MAX_LABELS:,} in all, and with unlimited room {MAX_PHASES:,} in which "
                "all are busy. Give service fewer phases, or use fewer servers."
            )

    def _is_large_and_plain(self) -> bool:
        """Whether the chain is MAP/MAP/1 in numbers, with phases enough for the rule to be slow."""
        plain = self._top is None and self._patient and not (self.parameters or self._no_arrivals)
        order = self._servers.order if isinstance(self._servers, OneServer) else 0
        return plain and self._arrivals.order * order > _FEW_PHASES

    def _obstacle(self) -> str:
        """Why the queue is no Markov chain with one unbounded count, and the remedy."""
        system = self._system
        if system.has_symbolic_counts:
            return "servers, capacity or population is a symbol. Give it a value with subs({...})."
        for name in ("service", "arrivals"):
            if not is_markovian(law := getattr(system, name)):
                first = "give its symbols values with subs({...}), and if need be "
                return (
                    f"{name} is {law!r}, which is not of phase type. Any law may stand in M/G/1, "
                    "G/M/c, M/G/∞ and M/G/c/c, with patient customers. Elsewhere, "
                    f"{first * bool(law.parameters)}replace it with {STAND_IN}."
                )
        if system.usable_servers is sympy.oo and system.service_rate is None:
            return "each phase of service has a count without bound. Give a number for servers."
        return ""

    @cached_property
    def _chain(self) -> Chain:
        if obstacle := self._obstacle():
            raise NoChain(f"This queue has no Markov chain, as {obstacle}")
        chain = with_mode(Chain(self._true_rule, self._start), self._mode)
        if isinstance(self._servers, OneServer) and self._is_large_and_plain():
            core_of(chain).structure = single_server_structure(self._arrivals, self._servers)
        return chain

    def _unstable(self) -> UnstableError:
        system = self._system
        gap, service = mean_time(system.arrivals), mean_time(system.service)
        load = service if service is sympy.oo else tidy(service / gap)
        shown = f"{float(evaluate(load)):.15g}" if load.is_number else load
        others = ", add servers, or set capacity or impatience_rate" * self._is_chain()
        return UnstableError(
            "The queue has no stationary law. That needs arrival rate × mean service time < "
            f"servers, but the left side is {shown} and the right side is {system.servers}. Lower "
            f"the load{others}."
        )

    def _latex_lines(self) -> list[Line]:
        if self._is_chain():
            return super()._latex_lines()
        lines: list[Line] = []
        for name, letter in (("arrivals", "A"), ("service", "B")):
            stream = getattr(self._system, name)
            if name == "arrivals" and self._no_arrivals:
                lines.append((r"\text{arrivals}", sympy.S.Zero))
            elif isinstance(stream, ArrivalProcess) or distribution_of(stream).transform() is None:
                lines += stream._latex_lines()
            else:
                transform = distribution_of(stream).transform()
                lines.append((rf"\mathrm{{E}}[e^{{-s{letter}}}]", transform))
        for name in ("servers", "capacity", "population", "impatience"):
            if (value := getattr(self._system, name)) not in (0, sympy.oo) or name == "servers":
                lines.append((rf"\text{{{name}}}", value))
        return lines
