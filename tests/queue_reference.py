"""An independent reference for classical queues: every server on its own, and dense algebra."""

import brute_force
import numpy as np
from scipy import linalg


class Reference:
    """MAP/PH/c/K with impatience. A state is (n, arrival phase, the phase of each server).

    An idle server has the phase -1. With ``restart`` for ``alpha``, service is a MAP.
    """

    def __init__(self, d0, d1, alpha, moves, servers, room, impatience=0, sources=None, s1=None):
        self.d0, self.d1, self.moves = (np.array(x, dtype=float) for x in (d0, d1, moves))
        self.alpha, self.s1, self.exits = alpha, s1, -self.moves.sum(axis=1)
        self.servers, self.room, self.impatience, self.sources = servers, room, impatience, sources
        start = (0, 0, (0,) if s1 is not None else (-1,) * servers)
        self.law = brute_force.stationary(self.rule, start, top=None)
        self.offered = self.mean(self.arrival_rate)
        self.admitted = self.mean(lambda n, *x: self.arrival_rate(n, *x) * (n < room))

    def mean(self, function):
        return brute_force.expect(self.law, function)

    def arrival_rate(self, n, a, _):
        return self.d1[a].sum() * (self.sources - n if self.sources else 1)

    def started(self, phases, server):
        if self.s1 is not None:
            return [(phases, 1)]
        return [((*phases[:server], j, *phases[server + 1 :]), p) for j, p in enumerate(self.alpha)]

    def arrivals(self, n, a, phases):
        """The targets, each with its rate and the server that the customer gets, if any."""
        for b, rate in enumerate(self.d1[a] * (self.sources - n if self.sources else 1)):
            if n >= self.servers:
                yield (min(n + 1, self.room), b, phases), rate, None
                continue
            server = phases.index(-1) if self.s1 is None else 0
            for new, p in self.started(phases, server):
                yield (n + 1, b, new), rate * p, server

    def service(self, n, phases):
        """The targets, each with its rate and the server that finishes, if any."""
        for server, j in enumerate(phases if n else ()):
            for k in range(len(self.exits)) if j >= 0 else ():
                if k != j:
                    yield n, (*phases[:server], k, *phases[server + 1 :]), self.moves[j, k], None
                if self.s1 is not None:
                    yield n - 1, (k,), self.s1[j][k], server
            if j >= 0 and self.s1 is None:
                idle = (*phases[:server], -1, *phases[server + 1 :])
                for new, p in self.started(phases, server) if n > self.servers else [(idle, 1)]:
                    yield n - 1, new, self.exits[j] * p, server

    def rule(self, n, a, phases):
        yield from (((n, b, phases), rate) for b, rate in enumerate(self.d0[a]) if b != a)
        yield from ((target, rate) for target, rate, _ in self.arrivals(n, a, phases))
        yield from (((m, a, new), rate) for m, new, rate, _ in self.service(n, phases))
        if n > self.servers:
            yield (n - 1, a, phases), (n - self.servers) * self.impatience

    def customer_time(self, to_departure):
        def settled(n, phases, server):
            return ("end",) if server is not None and not to_departure else (n, phases, server)

        def rule(n, phases=None, mine=None):
            if phases is None:
                return
            for m, new, rate, server in self.service(n, phases):
                if server is not None and server == mine:
                    yield ("end",), rate
                else:
                    yield (
                        settled(m, new, server if mine is None and m == self.servers else mine),
                        rate,
                    )
            if mine is None:
                yield ("lost",), self.impatience
                yield (n - 1, phases, None), (n - self.servers - 1) * self.impatience

        flows = [
            (settled(m, new, server), p * rate)
            for state, p in self.law.items()
            for (m, _, new), rate, server in (self.arrivals(*state) if state[0] < self.room else ())
        ]
        return Absorbed(rule, flows)

    def busy_period(self):
        def rule(n, *rest):
            return [(("end",) if to[0] == 0 else to, x) for to, x in self.rule(n, *rest)]

        empty = [(state, p) for state, p in self.law.items() if state[0] == 0]
        flows = [(to, p * rate) for state, p in empty for to, rate, _ in self.arrivals(*state)]
        return Absorbed(lambda *state: rule(*state) if state[1:] else [], flows)


class Absorbed:
    """The time to reach ("end",) from the flows, given that it is reached."""

    def __init__(self, rule, flows):
        states, generator = brute_force.truncated_generator(
            lambda *state: flows if state == ("source",) else rule(*state), ("source",), None
        )
        end = states.index(("end",))
        inside = [at for at, state in enumerate(states) if len(state) > 1]
        self.rates, self.start = generator[np.ix_(inside, inside)], generator[0, inside]
        self.ends = np.linalg.solve(-self.rates, generator[inside, end])
        self.total = generator[0, end] + self.start @ self.ends

    def moment(self, order):
        vector = self.ends
        for k in range(1, order + 1):
            vector = k * np.linalg.solve(-self.rates, vector)
        return self.start @ vector / self.total

    def sf(self, time):
        return self.start @ linalg.expm(self.rates * time) @ self.ends / self.total
