"""What the errors of the catalogue's models advise does work."""

import math
from fractions import Fraction

import numpy as np
import scipy.stats
import sympy
from remedy import Remedy, each

import symq as sq
from symq import models

lam, mu, t = sq.rates("lambda mu t")
c, p = sq.integers("c"), sq.probabilities("p")
HALF = Fraction(1, 2)
B = sq.General("B")
CONSTANT, UNIFORM, ERLANG = sq.Deterministic(1), sq.Uniform(0, 2), sq.Erlang(2, 2)
POISSON = sq.MMPP([[-1, 1], [1, -1]], [1, 1])
NINE = {"arrival_rates": [0.01] * 9} | dict.fromkeys(
    ["services", "slow_services"], tuple(range(1, 10))
)
FAST = {"vacation_local": [[-1e6 - 0.5, 1e6], [1e6, -1e6 - 0.5]]}
ROOT = {"service_departures": [[sympy.sqrt(2)]], "service_local": [[-HALF - sympy.sqrt(2)]]}
APART = {
    "vacation_local": -np.eye(2) / 2,
    "service_departures": np.eye(2),
    "service_local": -1.5 * np.eye(2),
    "service_arrivals": np.eye(2) / 2,
    "to_service": np.eye(2),
    "to_vacation": np.eye(2),
}


def fitted(law):
    return sq.fit_phase_type(law.moment([1, 2, 3]))


def queue(**changes):
    return models.Queue(**{"arrivals": 0.5, "service": 1} | changes)


def size(model, **options):
    return model.solve(**options).system_size.mean()


def vacation(**changes):
    """M/M/1, as long as the two speeds are equal; so are the next ones."""
    given = {"arrivals": 0.5, "service": 1, "slow_service": 1, "vacation": 1}
    return models.WorkingVacation(**given | changes)


def several(**changes):
    given = {"arrivals": 1, "servers": 2, "service_rate": 1, "slow_rate": 1, "vacation_rate": 1}
    return models.MultiServerVacation(**given | changes)


def priority(**changes):
    given = {"arrival_rates": [0.25, 0.25], "services": [1, 1], "slow_services": [1, 1]}
    return models.PriorityVacation(**given | {"vacation_rate": 1} | changes)


def slotted(**changes):
    given = {"arrival_probability": 0.25, "service": 0.5, "slow_service": 0.5}
    return models.SlottedVacation(**given | {"vacation_end_probability": 0.5} | changes)


def retrial(**changes):
    given = {"arrival_rate": 0.25, "service": 1, "slow_service": 1, "retrial": 2}
    return models.RetrialVacation(**given | {"vacation_rate": 1} | changes)


def buffered(**changes):
    given = {"arrivals": 0.25, "service": 1, "slowdown": 1, "vacation_rate": 1, "retrial_rate": 2}
    return models.BufferedRetrial(**given | {"buffer": 0} | changes)


def dependent(law, **changes):
    """M/M/1 at load 1/2 with multiple vacations, whose two phases make no difference."""
    given = {
        "vacation_local": [[-1.5, 1], [1, -1.5]],
        "vacation_arrivals": [[0.5, 0], [0, 0.5]],
        "service_departures": [[1]],
        "service_local": [[-1.5]],
        "service_arrivals": [[0.5]],
        "to_service": [[1], [1]],
        "to_vacation": [[1, 0]],
    }
    return models.DependentVacation(**given | changes, vacation=law)


def md1_loss(load):
    """With room for two: a service without an arrival is the only way to an idle server."""
    return 1 - 1 / (math.exp(-load) + load)


def cobham(arrival, rates):
    """The mean size of M/M/1 with classes that have priority, but interrupt no service."""
    loads = arrival / rates
    free = 1 - loads.cumsum()
    return loads.sum() + arrival * sum((loads / rates).sum() / (free * (free + loads)))


def retrial_orbit(arrival=0.25, retrial=2):
    """The mean orbit of M/M/1 with retrials at a constant rate."""
    return arrival**2 * (arrival + retrial + 1) / (retrial - arrival * (arrival + retrial))


CLASSICAL = [
    Remedy(
        lambda: queue(service=CONSTANT, capacity=2).solve(),
        "sq.Erlang(k, k / c) with a large k",
        lambda: queue(service=sq.Erlang(200, 200 / 1), capacity=2).solve().loss_probability,
        md1_loss(0.5),
        0.005,
    ),
    Remedy(
        lambda: queue(arrivals=sq.Erlang(2, 1), service=UNIFORM).solve(),
        "sq.fit_phase_type(law.moment([1, 2, 3]))",
        lambda: queue(arrivals=sq.Erlang(2, 1), service=fitted(UNIFORM)).solve().utilization,
        0.5,
    ),
    Remedy(
        lambda: queue(service=UNIFORM).chain,
        "sq.fit_phase_type(law.moment([1, 2, 3]))",
        lambda: queue(service=fitted(UNIFORM)).chain.solve().level.mean(),
        5 / 6,
    ),
    Remedy(
        lambda: queue(service=ERLANG, servers=c).solve(),
        "Give it a value with subs({...})",
        lambda: size(queue(service=ERLANG, servers=c).subs({c: 1})),
        7 / 8,
    ),
    Remedy(
        lambda: queue(service=ERLANG, servers=math.inf).chain,
        "Give a number for servers",
        lambda: queue(service=ERLANG, servers=12).chain.solve().level.mean(),
        0.5,
    ),
    Remedy(
        lambda: queue(arrivals=1).solve(),
        "add servers",
        lambda: size(queue(arrivals=1, servers=2)),
        4 / 3,
    ),
    Remedy(
        lambda: queue(arrivals=1).solve(),
        "set capacity or impatience_rate",
        lambda: [size(queue(arrivals=1, capacity=4)), size(queue(arrivals=1, impatience_rate=1))],
        [2, 1],
    ),
    Remedy(
        lambda: queue(arrivals=1, service=CONSTANT).solve(),
        "Lower the load.",
        lambda: size(queue(service=CONSTANT)),
        0.75,
    ),
    Remedy(
        lambda: queue(service=sq.Erlang(20, 20), servers=20).solve(),
        "Give service fewer phases",
        lambda: size(queue(service=ERLANG, servers=20)),
        0.5,
    ),
    Remedy(lambda: queue(servers=None), "or math.inf", lambda: size(queue(servers=math.inf)), 0.5),
    Remedy(
        lambda: queue(servers=2, capacity=1),
        "at least servers (2)",
        lambda: queue(servers=2, capacity=2).solve().loss_probability,
        1 / 13,
    ),
    Remedy(
        lambda: queue(arrivals=ERLANG, population=1),
        "it must be a rate",
        lambda: size(queue(population=1)),
        1 / 3,
    ),
    Remedy(
        lambda: queue(arrivals=1, service=POISSON, servers=2),
        "such as service.interarrival",
        lambda: size(queue(arrivals=1, service=POISSON.interarrival, servers=2)),
        4 / 3,
    ),
    Remedy(
        lambda: queue(service=sq.Geometric(0.5)),
        "such as sq.Exponential",
        lambda: size(queue(service=sq.Exponential(1))),
        1,
    ),
    Remedy(
        lambda: queue(arrivals=sq.DMAP([[0.5]], [[0.5]])),
        "Give a sq.MAP",
        lambda: size(queue(arrivals=sq.MAP([[-0.5]], [[0.5]]))),
        1,
    ),
    Remedy(
        lambda: queue(arrivals=scipy.stats.pareto(1)).solve(),
        "a law with a finite mean",
        lambda: queue(arrivals=scipy.stats.pareto(2)).solve().utilization,
        0.5,
    ),
    Remedy(
        lambda: queue(arrivals=lam).solve(digits=20),
        "Give them with subs({...}) first",
        lambda: size(queue(arrivals=lam).subs({lam: 0.5}), digits=20),
        1,
    ),
    Remedy(
        lambda: sq.kendall("M/Ek/2").solve(),
        "give its symbols values with subs({...})",
        lambda: size(sq.kendall("M/Ek/2").subs({"k": 1, lam: 1, mu: 1})),
        4 / 3,
    ),
    Remedy(
        lambda: queue(service=scipy.stats.pareto(2.5), capacity=3).solve(),
        "two moments will do",
        lambda: (
            queue(
                service=sq.fit_phase_type([scipy.stats.pareto(2.5).moment(n) for n in (1, 2)]),
                arrivals=1e-12,
                capacity=3,
            )
            .solve()
            .sojourn_time.mean()
        ),
        5 / 3,
    ),
    Remedy(
        lambda: queue(arrivals=sq.Deterministic(0.1), servers=1001).solve(),
        "not 1,001. Replace arrivals",
        lambda: size(queue(arrivals=sq.Erlang(3, 30), servers=1001)),
        10,
    ),
    Remedy(
        lambda: queue(arrivals=CONSTANT, servers=30).solve(exact=True),
        "Use solve(digits=n) or floats",
        lambda: size(queue(arrivals=CONSTANT, servers=30)),
        1,
    ),
    Remedy(
        lambda: queue(arrivals=CONSTANT, servers=5).solve().busy_period.var(),
        "sq.Erlang(k, k / c)",
        lambda: queue(arrivals=sq.Erlang(1, 1), servers=12).solve().busy_period.cdf(200),
        1,
    ),
    Remedy(
        lambda: queue(service=CONSTANT, servers=math.inf).solve().busy_period.var(),
        "give a number for servers and replace service",
        lambda: queue(service=sq.Erlang(4, 4), servers=8).solve().busy_period.cdf(50),
        1,
    ),
    Remedy(
        lambda: queue(servers=c).solve().busy_period.var(),
        "Give numbers for servers, capacity and population",
        lambda: queue(servers=c).subs({c: 1}).solve().busy_period.var(),
        12,
    ),
    Remedy(
        lambda: queue(arrivals=HALF, capacity=c, impatience_rate=1).solve().waiting_time.cdf(1),
        "give each parameter a value and call solve(exact=False)",
        lambda: (
            queue(arrivals=HALF, capacity=c, impatience_rate=1)
            .subs({c: 2})
            .solve(exact=False)
            .waiting_time.sf(1)
        ),
        math.exp(-2) / 5,
    ),
    Remedy(
        lambda: queue(service=ERLANG, impatience_rate=HALF).solve(),
        "call solve(exact=False)",
        lambda: (lambda sol: sol.throughput + sol.queue_size.mean() / 2)(
            queue(service=ERLANG, impatience_rate=HALF).solve(exact=False)
        ),
        0.5,
    ),
    Remedy(
        lambda: sq.kendall("M/PH/1"),
        "call sq.models.Queue",
        lambda: size(queue(service=sq.PhaseType([1], [[-1]]))),
        1,
    ),
    Remedy(lambda: sq.kendall("MM1"), "M/M/", lambda: size(sq.kendall("M/M/1")), lam / (mu - lam)),
    Remedy(
        lambda: sq.kendall("M/M/1/LCFS"),
        "or write FCFS",
        lambda: size(sq.kendall("M/M/1/FCFS")),
        lam / (mu - lam),
    ),
    Remedy(
        lambda: sq.kendall("M/M/1+D"),
        'Write "+M"',
        lambda: size(sq.kendall("M/M/1+M").subs({lam: 3, mu: 1, "theta": 1})),
        3,
    ),
    Remedy(
        lambda: sq.kendall("M/M/1/?"),
        "a whole number, inf, a letter",
        lambda: size(sq.kendall("M/M/1/inf")),
        lam / (mu - lam),
    ),
    Remedy(
        lambda: queue(arrivals=800, service=CONSTANT, servers=math.inf).solve().busy_period.mean(),
        "Solve with digits=15",
        lambda: (
            queue(arrivals=800, service=CONSTANT, servers=math.inf)
            .solve(digits=15)
            .busy_period.mean()
            / sympy.exp(800)
        ),
        1 / 800,
    ),
    Remedy(
        lambda: sq.kendall("M/H100/1"),
        "Use sq.models.Queue",
        lambda: size(queue(service=sq.Hyperexponential([0.01] * 100, [1] * 100))),
        1,
    ),
    Remedy(
        lambda: queue(arrivals=800, servers=1000).solve().busy_period.mean(),
        "Solve with digits=15",
        lambda: (
            queue(arrivals=800, servers=1000).solve(digits=15).busy_period.mean() / sympy.exp(800)
        ),
        1 / 800,
    ),
    Remedy(
        lambda: sq.kendall("M/M/1 0"),
        "Write digits without a gap",
        lambda: sq.kendall("M/M/10").stability,
        "lambda < 10*mu",
    ),
    Remedy(
        lambda: sq.kendall(["M", "M", 1]),
        'such as "M/M/c/K" or "M/E2/1"',
        lambda: sq.kendall("M/E2/1").stability,
        "lambda < mu",
    ),
    Remedy(
        lambda: sq.kendall("M/M/1" + "0" * 200),
        "Write arrivals/service/servers",
        lambda: size(sq.kendall("M/M/1")),
        lam / (mu - lam),
    ),
]

VACATIONS = [
    Remedy(
        lambda: vacation(service=UNIFORM),
        "sq.fit_phase_type",
        lambda: size(
            vacation(service=fitted(UNIFORM), slow_service=fitted(UNIFORM), vacation=1e-12)
        ),
        5 / 6,
    ),
    Remedy(
        lambda: vacation(service=POISSON),
        "Try its .interarrival",
        lambda: size(vacation(service=POISSON.interarrival)),
        1,
    ),
    Remedy(
        lambda: vacation(policy="one"),
        '"multiple" or "single"',
        lambda: size(vacation(policy="single")),
        1,
    ),
    Remedy(
        lambda: vacation(service=POISSON.interarrival, switch="resume"),
        'Use switch="restart"',
        lambda: size(vacation(service=POISSON.interarrival, switch="restart")),
        1,
    ),
    Remedy(
        lambda: several(servers=c),
        "give sq.sweep or sq.optimize a function that builds the model",
        lambda: sq.sweep(
            lambda c: several(servers=c), {c: [2, 3]}, {"L": lambda sol: sol.system_size.mean()}
        )["L"],
        [4 / 3, 23 / 22],
    ),
    Remedy(
        lambda: several(impatience_rate=HALF).solve().waiting_time.cdf(0),
        "call solve(exact=False)",
        lambda: several(impatience_rate=HALF).solve(exact=False).waiting_time.cdf(60),
        1,
    ),
    Remedy(
        lambda: buffered().solve().waiting_time.var(),
        "Use mean()",
        lambda: buffered().solve().waiting_time.mean(),
        retrial_orbit() / 0.25,
    ),
    Remedy(
        lambda: buffered(arrivals=3).solve(),
        "model.chain.hitting_probability({(0, 1, 'vacation', 0, 0): 1}, "
        "lambda orbit, m, *_: m == 0, before=lambda orbit, *_: orbit > 0)",
        lambda: buffered(arrivals=3).chain.hitting_probability(
            {(0, 1, "vacation", 0, 0): 1},
            lambda orbit, m, *_: m == 0,
            before=lambda orbit, *_: orbit > 0,
        ),
        1 / 4,
    ),
    Remedy(
        lambda: buffered(arrivals=3, service=ERLANG, slowdown=0.5).solve(),
        "lst(vacation_rate / slowdown)",
        lambda: ERLANG.lst(1 / 0.5),
        buffered(service=ERLANG, slowdown=0.5).solve().slow_completion_probability,
    ),
    Remedy(
        lambda: priority(services=1),
        "a list with an entry for each class",
        lambda: size(priority()),
        1,
    ),
    Remedy(
        lambda: priority(services=[1]),
        "Give one a class",
        lambda: size(priority(services=[1, 1])),
        1,
    ),
    Remedy(
        lambda: priority(arrival_rates=[0, 0]),
        "take a formula at 0 with sq.evaluate",
        lambda: sq.evaluate(priority(arrival_rates=[lam, 0]).solve().sojourn_time.mean(), {lam: 0}),
        1,
    ),
    Remedy(
        lambda: slotted(arrival_probability=0),
        "take a formula at 0 with sq.evaluate",
        lambda: sq.evaluate(slotted(arrival_probability=p).solve().sojourn_time.mean(), {p: 0}),
        2,
    ),
    Remedy(
        lambda: retrial(arrival_rate=0),
        "take a formula at 0 with sq.evaluate",
        lambda: sq.evaluate(retrial(arrival_rate=lam).solve().sojourn_time.mean(), {lam: 0}),
        1,
    ),
    Remedy(
        lambda: priority(arrival_rates=[1, 1]).solve(),
        "Lower the load",
        lambda: size(priority()),
        1,
    ),
    Remedy(
        lambda: priority(services=[B, 1]).solve(digits=20),
        "use sq.specialize on a result of solve()",
        lambda: sq.specialize(size(priority(services=[B, 1])), {B: sq.Exponential(1)}),
        1,
    ),
    Remedy(
        lambda: priority(services=[CONSTANT, 1], switch="resume"),
        "same number of phases",
        lambda: (
            priority(
                services=[sq.Erlang(5, 5), 1], slow_services=[sq.Erlang(5, 5), 1], switch="resume"
            )
            .solve()
            .utilization
        ),
        0.5,
    ),
    Remedy(
        lambda: priority(services=[POISSON.interarrival, 1], switch="resume"),
        'Use switch="restart"',
        lambda: size(priority(services=[POISSON.interarrival, 1])),
        1,
    ),
    Remedy(
        lambda: slotted(service=sq.Exponential(1)),
        "such as sq.Geometric",
        lambda: size(slotted(service=sq.Geometric(0.5))),
        0.75,
    ),
    Remedy(
        lambda: slotted(slow_service=0).solve().size_after_slow_service,
        "Give a slow_service",
        lambda: slotted().solve().size_after_slow_service.cdf(100),
        1,
    ),
    Remedy(
        lambda: slotted(service=scipy.stats.poisson(2)).chain,
        "call solve()",
        lambda: slotted(service=scipy.stats.poisson(2)).solve().throughput,
        0.25,
    ),
    Remedy(
        lambda: retrial(retrial=CONSTANT).chain,
        "sq.Erlang(k, k / c)",
        lambda: retrial(retrial=sq.Erlang(100, 100)).chain.solve().level.mean(),
        retrial(retrial=CONSTANT).solve().orbit_size.mean(),
        0.005,
    ),
    Remedy(
        lambda: retrial(service=UNIFORM, switch="age"),
        'Use switch="restart"',
        lambda: retrial(service=UNIFORM).solve().throughput,
        0.25,
    ),
    Remedy(
        lambda: retrial(arrival_rate=lam, service=POISSON.interarrival, switch="age").solve(),
        "Give a value for each parameter with subs({...})",
        lambda: (
            retrial(arrival_rate=lam, service=POISSON.interarrival, switch="age")
            .subs({lam: 0.25})
            .solve()
            .orbit_size.mean()
        ),
        retrial_orbit(),
    ),
    Remedy(
        lambda: retrial(service=ERLANG, switch="age").chain,
        "solve() needs none",
        lambda: retrial(service=ERLANG, slow_service=ERLANG, switch="age").solve().utilization,
        0.25,
    ),
    Remedy(
        lambda: retrial(service=ERLANG, switch="age").solve().waiting_time.var(),
        "Use mean()",
        lambda: retrial(service=POISSON.interarrival, switch="age").solve().waiting_time.mean(),
        retrial_orbit() / 0.25,
    ),
    Remedy(
        lambda: retrial(service=ERLANG, switch="age").solve(digits=200).orbit_size.mean(),
        "Ask for fewer",
        lambda: (
            retrial(service=ERLANG, slow_service=ERLANG, switch="age").solve(digits=16).utilization
        ),
        0.25,
    ),
    Remedy(
        lambda: dependent(UNIFORM).solve(exact=True),
        "call solve(exact=False)",
        lambda: size(dependent(UNIFORM), exact=False),
        1 + 1 / 3,
    ),
    Remedy(
        lambda: dependent(CONSTANT).chain, "call solve()", lambda: size(dependent(CONSTANT)), 1.25
    ),
    Remedy(
        lambda: dependent(scipy.stats.pareto(1)).solve(),
        "a vacation with a finite mean",
        lambda: dependent(scipy.stats.pareto(2)).solve().utilization,
        0.5,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().system_size.pgf(),
        "sq.Erlang(3, 3 / c), and solve with exact=True",
        lambda: (
            dependent(sq.Erlang(3, 3)).solve(exact=True).system_size.pgf().diff(sq.z).subs(sq.z, 1)
        ),
        1 + 1 / 3,
    ),
    Remedy(
        lambda: dependent(UNIFORM).solve().waiting_time.lst(),
        "sq.fit_phase_type(law.moment([1, 2]))",
        lambda: (
            -dependent(sq.fit_phase_type(UNIFORM.moment([1, 2])))
            .solve(exact=True)
            .waiting_time.lst()
            .diff(sq.s)
            .subs(sq.s, 0)
        ),
        1 + 2 / 3,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().system_size.pgf(1.5),
        "sq.Erlang(k, k / c)",
        lambda: dependent(sq.Erlang(20, 20)).solve().system_size.pgf(1.5),
        8 * math.expm1(0.25),
        0.02,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().system_size.cdf(30_000),
        "sq.Erlang(k, k / c)",
        lambda: dependent(sq.Erlang(10, 10)).solve().system_size.cdf(30_000),
        1,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().system_size.moment(41),
        "sq.Erlang(k, k / c)",
        lambda: dependent(sq.Erlang(1, 1)).solve().system_size.moment(41),
        sum(n**41 * (3 / 2 ** (n + 1) - 3 / 3 ** (n + 1)) * 2 / 3 for n in range(400)),
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().waiting_time.lst(-0.25),
        "sq.Erlang(k, k / c)",
        lambda: dependent(sq.Erlang(20, 20)).solve().waiting_time.lst(-0.25),
        6 * math.expm1(0.25),
        0.02,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().waiting_time.moment(9),
        "sq.Erlang(k, k / c)",
        lambda: dependent(sq.Erlang(1, 1)).solve().waiting_time.moment(9),
        math.factorial(9) * 2**9,
    ),
    Remedy(
        lambda: dependent(1, **APART).solve(),
        "Link them",
        lambda: size(dependent(1, **APART | {"to_vacation": [[0, 1], [1, 0]]})),
        1.5,
    ),
    Remedy(
        lambda: dependent(
            1, vacation_local=[[-1, 1], [1, -1]], vacation_arrivals=np.zeros((2, 2))
        ).solve(),
        "Give vacation_arrivals a positive entry",
        lambda: size(dependent(1)),
        1.5,
    ),
    Remedy(
        lambda: sq.little(dependent(CONSTANT).solve().system_size, 0.5),
        "with phase-type laws in the model",
        lambda: sq.little(dependent(ERLANG).solve(exact=True).system_size, HALF).mean(),
        2 + 3 / 4,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().system_size.decompose(over=queue().solve().system_size),
        "with phase-type laws in them",
        lambda: (
            dependent(ERLANG)
            .solve(exact=True)
            .system_size.decompose(over=queue().solve(exact=True).system_size)
            .parts[1]
            .mean()
        ),
        3 / 8,
    ),
    Remedy(
        lambda: retrial(service=ERLANG + UNIFORM, switch="age").solve().orbit_size.mean(),
        'or switch="restart"',
        lambda: retrial(service=ERLANG + UNIFORM).solve().throughput,
        0.25,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().waiting_time.cdf(t),
        "Give a number.",
        lambda: dependent(CONSTANT).solve().waiting_time.cdf(0),
        0,
    ),
    Remedy(
        lambda: dependent(CONSTANT).solve().system_size.pmf(c),
        "Give a number.",
        lambda: dependent(CONSTANT).solve().system_size.pmf(0),
        -math.expm1(-0.5),
    ),
    Remedy(
        lambda: priority(**NINE).solve().system_size.var(),
        "Use mean()",
        lambda: size(priority(**NINE)),
        cobham(0.01, np.arange(1, 10)),
    ),
    Remedy(
        lambda: size(vacation(service=sq.Erlang(6000, 6000))),
        "Use fewer",
        lambda: size(vacation(service=sq.Erlang(1, 1))),
        1,
    ),
    Remedy(
        lambda: size(dependent(CONSTANT, **ROOT), digits=400),
        "Ask for fewer",
        lambda: size(dependent(CONSTANT, **ROOT), digits=30),
        1 / 4 + 1 / (2 * math.sqrt(2) - 1),
    ),
    Remedy(
        lambda: dependent(CONSTANT, **FAST).solve().system_size.pmf(0),
        "Ask for moments or the PGF away from 0",
        lambda: dependent(CONSTANT, **FAST).solve().system_size.pgf(0.5),
        2 / 3 * -math.expm1(-0.25) / 0.25,
    ),
]


@each([*CLASSICAL, *VACATIONS])
def test_remedy(remedy):
    remedy.check()
