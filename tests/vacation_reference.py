"""The working-vacation queues by brute force, customer by customer and server by server.

Nothing here uses symq. Laws are matrices, a line of customers is a string, and a marked customer
"T" is followed through the whole system, with those who come later.
"""

from collections import Counter, defaultdict, namedtuple
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu

END, LOST = "end", "lost"
SPARE = "spare"  # keeps the matrix of a time that is always 0 from being empty


def entries(row, skip=None):
    return [(k, float(x)) for k, x in enumerate(row) if k != skip and x > 1e-14]


def explore(starts, jumps):
    """The states that can be reached, and their generator; in slots, P - I."""
    states = list(starts)
    index, table = {state: at for at, state in enumerate(states)}, defaultdict(float)
    for source, state in enumerate(states):
        for target, rate in () if state in (END, LOST) else jumps(state):
            if rate > 0 and target != state:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                table[source, index[target]] += rate
                table[source, source] -= rate
    rows, columns = zip(*table, strict=True)
    return states, sparse.csc_array((list(table.values()), (rows, columns)), (len(states),) * 2)


class Count:
    def __init__(self, weighted):
        self.masses = Counter()
        for value, weight in weighted:
            self.masses[value] += weight
        self.total = self.masses.total()

    def figures(self):
        moments = [sum(n**k * p for n, p in self.masses.items()) for k in (1, 2)]
        return [x / self.total for x in (*moments, *(self.masses[n] for n in range(3)))]


class Time:
    """The time to reach END, given that LOST is not reached."""

    def __init__(self, starts, jumps, discrete):
        weights = Counter({END: 0, LOST: 0, SPARE: 0})
        for state, weight in starts:
            weights[state] += weight
        states, generator = explore(weights, lambda x: [(END, 1)] if x == SPARE else jumps(x))
        start = np.array([weights[state] for state in states]) / weights.total()
        self.discrete, self.start, self.rates = discrete, start[2:], generator[2:, 2:]
        self.solve = splu(-self.rates).solve
        self.ends = self.solve(generator[2:, [0]].toarray().ravel())
        self.chance = start[0] + self.start @ self.ends

    def sf(self, t):
        if not self.discrete:
            return self.start @ expm_multiply(self.rates * t, self.ends) / self.chance
        left = self.ends
        for _ in range(t):
            left = left + self.rates @ left
        return self.start @ left / self.chance

    def figures(self):
        once = self.solve(self.ends)
        mean, square = (self.start @ x / self.chance for x in (once, 2 * self.solve(once)))
        return [mean, square - mean * self.discrete, self.sf(1), self.sf(4)]


class System:
    """A subclass gives ``events(state, new)``: triples of a state, a rate and a set of words."""

    discrete = False
    behind = 2  # the customers kept in the line behind a marked one

    @cached_property
    def law(self):
        states, generator = explore([self.start], self.jumps)
        rest = splu(-generator[1:, 1:]).solve(generator[[0], 1:].toarray().ravel(), "T")
        return dict(zip(states, (np.append(1, rest) / (1 + rest.sum())).tolist(), strict=True))

    def jumps(self, state):
        return [(to, x) for to, x, _ in self.events(state, "c") if self.size(to) <= self.top]

    def mean(self, function):
        return sum(p * function(state) for state, p in self.law.items())

    def count(self, function, weight=lambda state: 1):
        return Count((function(state), p * weight(state)) for state, p in self.law.items())

    def rate(self, word):
        return lambda state: sum(x for _, x, words in self.events(state, "c") if word in words)

    def flow(self, word):
        return self.mean(self.rate(word))

    def entering(self, inside):
        outside = ((state, p) for state, p in self.law.items() if not inside(state))
        return [(to, p * x) for state, p in outside for to, x in self.jumps(state) if inside(to)]

    def period(self, inside):
        def jumps(state):
            return [(to if inside(to) else END, x) for to, x in self.jumps(state)]

        return Time(self.entering(inside), jumps, self.discrete)

    def cycle(self, inside):
        """From one exit from these states to the next."""

        def jumps(state):
            ends = inside(state)
            return [(END if ends and not inside(to) else to, x) for to, x in self.jumps(state)]

        return Time(self.entering(lambda state: not inside(state)), jumps, self.discrete)

    def customer(self, over):
        def follow(state, new):
            for to, x, words in self.events(state, new):
                if "T" in words:
                    yield LOST, x
                elif (new == "c" or "admitted" in words) and self.size(to) <= self.top:
                    line = to.line[: to.line.find("T") + 1 + self.behind]
                    yield END if over(to) else to._replace(line=line), x

        starts = [(to, p * x) for state, p in self.law.items() for to, x in follow(state, "T")]
        return Time(starts, lambda state: follow(state, "c"), self.discrete)

    def measures(self):
        offered = self.flow("offered")
        return {
            "system_size": self.count(self.size),
            "queue_size": self.count(lambda x: self.size(x) - self.busy(x)),
            "size_at_arrival": self.count(self.size, self.rate("offered")),
            "busy_period": self.period(lambda x: self.size(x) > 0),
            "utilization": self.mean(self.busy) / self.servers,
            "throughput": self.flow("served"),
            "loss_probability": (offered - self.flow("admitted")) / offered,
        }


class Phases:
    def __init__(self, law, discrete=False):
        alpha, T = (np.array(x, float) for x in law)
        exits = discrete - T.sum(axis=1)
        self.start, self.exits = entries(alpha), [x if x > 1e-14 else 0 for x in exits.tolist()]
        self.moves = [entries(row, None if discrete else j) for j, row in enumerate(T)]
        renewed = T + np.outer(exits, alpha) - discrete * np.eye(len(T))
        system = np.vstack([renewed.T, np.ones(len(T))])
        self.equilibrium = entries(np.linalg.lstsq(system, np.eye(len(T) + 1)[-1])[0])


ARRIVAL = {"offered", "admitted"}
One = namedtuple("One", "line away a j v")


class OneServer(System):
    servers = 1

    def __init__(self, arrivals, service, slow_service, vacation, top, **options):
        self.D0, self.D1 = arrivals
        self.speeds = [Phases(x, self.discrete) for x in (service, slow_service)]
        self.vacation, self.top, self.options = Phases(vacation, self.discrete), top, options
        self.start = One("", True, 0, None, self.vacation.start[0][0])

    def size(self, state):
        return len(state.line)

    def busy(self, state):
        return len(state.line) > 0

    def settled(self, state):
        """Begin a vacation and a service, where one is due."""
        if state.away and state.v is None:
            choices = [(state._replace(v=v), p) for v, p in self.vacation.start]
        elif state.line and state.j is None:
            choices = [(state._replace(j=j), p) for j, p in self.speeds[state.away].start]
        else:
            return [(state, 1)]
        return [(to, p * q) for choice, p in choices for to, q in self.settled(choice)]

    def back(self, state):
        """The end of a vacation."""
        if not state.line:
            return [(state._replace(away=self.options.get("policy") != "single", v=None), 1)]
        switch = self.options.get("switch", "restart")
        phases = [(None if switch == "restart" else state.j, 1)]
        if switch == "equilibrium" and state.j is not None:
            phases = self.speeds[True].equilibrium
        return [(state._replace(away=False, j=j, v=None), p) for j, p in phases]

    def events(self, state, new):
        for to, x, words in self.changes(state, new):
            for target, p in self.settled(to):
                yield target, x * p, words

    def changes(self, state, new):
        line, away, a, j, v = state
        for b, x in entries(self.D0[a], a):
            yield state._replace(a=b), x, ()
        for b, x in entries(self.D1[a]):
            if len(line) == self.options.get("capacity"):
                yield state._replace(a=b), x, {"offered"}
            else:
                yield state._replace(a=b, line=line + new), x, ARRIVAL
        if line:
            for k, x in self.speeds[away].moves[j]:
                yield state._replace(j=k), x, ()
            to = state._replace(line=line[1:], j=None)
            if not to.line:
                to = to._replace(away=True)
            elif self.options.get("interruption"):
                to = to._replace(away=False, v=None)
            yield to, self.speeds[away].exits[j], {"served"}
        if away:
            for w, x in self.vacation.moves[v]:
                yield state._replace(v=w), x, ()
            for to, p in self.back(state):
                yield to, self.vacation.exits[v] * p, ()

    def measures(self):
        def regular(state):
            return bool(state.line) and not state.away

        return super().measures() | {
            "waiting_time": self.customer(lambda x: "T" not in x.line[1:]),
            "sojourn_time": self.customer(lambda x: "T" not in x.line),
            "vacation_probability": self.mean(lambda x: x.away),
            "vacation_size": self.count(self.size, lambda x: x.away),
            "normal_size": self.count(self.size, lambda x: not x.away),
            "regular_busy_period": self.period(regular),
            "vacation_period": self.period(lambda x: x.away),
            "busy_cycle": self.cycle(regular),
        }


class Slots(OneServer):
    discrete = True

    def changes(self, state, new):
        line, away, a, j, v = state
        arrivals = [("", *x) for x in entries(self.D0[a])] + [
            (new, *x) for x in entries(self.D1[a])
        ]
        speed = self.speeds[away]
        services = [*speed.moves[j], (None, speed.exits[j])] if line else [(None, 1)]
        vacations = [*self.vacation.moves[v], (None, self.vacation.exits[v])] if away else [(v, 1)]
        for come, b, p in arrivals:
            for k, q in services:
                gone = bool(line) and k is None
                words = (ARRIVAL if come else set()) | ({"served"} if gone else set())
                for w, r in vacations:
                    left = line[gone:] + come
                    to = One(left, away or not left, b, k, w)
                    for target, x in self.back(to) if away and w is None else [(to, 1)]:
                        yield target, p * q * r * x, words


Many = namedtuple("Many", "line desks a")


class ManyServers(System):
    """A desk is a speed and a customer: "n" for normal or "s" for slow, then "c", "T" or "-"."""

    def __init__(self, arrivals, servers, top, returns="serving", **rates):
        (self.D0, self.D1), self.servers, self.top = arrivals, servers, top
        self.rates, self.all_return = rates, returns == "all"
        self.start = Many("", ("s-",) * servers, 0)
        self.behind = top if self.all_return else 2

    def size(self, state):
        return len(state.line) + self.busy(state)

    def busy(self, state):
        return sum(desk[1] != "-" for desk in state.desks)

    def events(self, state, new):
        line, desks, a = state

        def changed(line, changes, a=a):
            return Many(line, tuple(sorted(changes.get(i, x) for i, x in enumerate(desks))), a)

        slow = [i for i, desk in enumerate(desks) if desk[0] == "s" and desk[1] != "-"]
        for b, x in entries(self.D0[a], a):
            yield state._replace(a=b), x, ()
        for b, x in entries(self.D1[a]):
            if "s-" in desks:
                yield changed(line, {desks.index("s-"): "s" + new}, b), x, ARRIVAL
            else:
                yield changed(line + new, {}, b), x, ARRIVAL | {"delayed"}
        for i, (speed, who) in enumerate(desks):
            x = self.rates["service_rate" if speed == "n" else "slow_rate"]
            back = self.rates["vacation_rate"]
            taken = [{i: "n" + desks[k][1], k: "s-"} for k in slow if self.all_return]
            if who == "-":
                yield from ((changed(line, to), back / len(taken), ()) for to in taken)
                continue
            if speed == "s":
                yield changed(line, {i: "n" + who}), back, ()
            if line:
                yield changed(line[1:], {i: speed + line[0]}), x, {"served"}
            else:
                choices = taken if speed == "n" and taken else [{i: "s-"}]
                yield from ((changed(line, to), x / len(choices), {"served"}) for to in choices)
        if len(slow) == self.servers:
            left = Counter((line[:i] + line[i + 1 :], who) for i, who in enumerate(line))
            for (rest, who), ways in left.items():
                yield state._replace(line=rest), ways * self.rates["impatience_rate"], {"left", who}

    def measures(self):
        offered = self.flow("offered")
        normal = self.count(lambda x: x.desks.count("nc"))
        return super().measures() | {
            "waiting_time": self.customer(lambda x: "T" not in x.line),
            "sojourn_time": self.customer(lambda x: "T" not in x.line + "".join(x.desks)),
            "normal_servers": normal,
            "slow_servers": self.count(lambda x: x.desks.count("sc")),
            "vacation_probability": 1 - normal.figures()[0] / self.servers,
            "all_busy_probability": self.mean(lambda x: "s-" not in x.desks),
            "wait_probability": self.flow("delayed") / offered,
            "abandon_probability": self.flow("left") / offered,
        }


Orbit = namedtuple("Orbit", "orbit inside away a j")


class Retrials(System):
    servers = 1

    def __init__(self, arrivals, service, slowdown, vacation_rate, retrial_rate, buffer, top):
        (self.D0, self.D1), self.law_of_service, self.top = arrivals, service, top
        self.service, self.slowdown, self.room = Phases(service), slowdown, buffer + 1
        self.vacation_rate, self.retrial_rate = vacation_rate, retrial_rate
        self.start = Orbit(0, 0, True, 0, None)

    def size(self, state):
        return state.orbit + state.inside

    def busy(self, state):
        return state.inside > 0

    def events(self, state, new):
        orbit, inside, away, a, j = state
        changes = [(state._replace(a=b), x, ()) for b, x in entries(self.D0[a], a)]
        grown = {"inside": inside + 1} if inside < self.room else {"orbit": orbit + 1}
        changes += [(state._replace(a=b, **grown), x, ARRIVAL) for b, x in entries(self.D1[a])]
        if orbit and inside < self.room:
            changes.append((state._replace(orbit=orbit - 1, **grown), self.retrial_rate, ()))
        if inside:
            speed = self.slowdown if away else 1
            changes += [(state._replace(j=k), speed * x, ()) for k, x in self.service.moves[j]]
            after = Orbit(orbit, inside - 1, away or inside == 1, a, None)
            changes.append((after, speed * self.service.exits[j], {"served"}))
            changes.append((state._replace(away=False), self.vacation_rate, ()))
        for to, x, words in changes:
            for k, p in self.service.start if to.inside and to.j is None else [(to.j, 1)]:
                yield to._replace(j=k), x * p, words

    def measures(self):
        def until_overflow(state):
            jumps = self.jumps(state)
            return [(LOST if to.orbit else to if to.inside else END, x) for to, x in jumps]

        shared, offered = super().measures(), self.flow("offered")
        alpha, T = (np.array(x, float) for x in self.law_of_service)
        slow = self.slowdown * T
        racing = np.linalg.solve(self.vacation_rate * np.eye(len(T)) - slow, -slow.sum(axis=1))
        may_retry = self.mean(lambda x: x.orbit > 0 and x.inside < self.room)
        return shared | {
            "orbit_size": self.count(lambda x: x.orbit),
            "buffer_size": self.count(lambda x: x.inside - self.busy(x)),
            "waiting_time": shared["queue_size"].figures()[0] / offered,
            "sojourn_time": shared["system_size"].figures()[0] / offered,
            "vacation_probability": self.mean(lambda x: x.away),
            "empty_orbit_probability": self.mean(lambda x: x.orbit == 0),
            "empty_buffer_probability": self.mean(lambda x: x.inside == self.busy(x)),
            "idle_probability": 1 - self.mean(self.busy),
            "slow_busy_probability": self.mean(lambda x: self.busy(x) and x.away),
            "normal_busy_probability": self.mean(lambda x: self.busy(x) and not x.away),
            "slow_completion_probability": alpha @ racing,
            "successful_retrial_probability": may_retry / (1 + offered / self.retrial_rate),
            "vacation_before_overflow": Time(
                self.entering(self.size), until_overflow, False
            ).chance,
        }


def figures(measure, expected, only_mean=False):
    """The figures of a solution's measure, and those of its reference."""
    if not isinstance(expected, Count | Time):
        return [measure.mean() if hasattr(measure, "mean") else measure], [expected]
    if only_mean:
        return [measure.mean()], expected.figures()[:1]
    found = [measure.mean(), measure.moment(2)]
    if isinstance(expected, Count):
        return found + [measure.pmf(n) for n in range(3)], expected.figures()
    return [*found, measure.sf(1), measure.sf(4)], expected.figures()
