"""The tables of chapters 2, 3 and 4 of Goswami's thesis on working vacation queues.

Of chapter 4 it prints a few rows. Run it with --all for every row of Tables 4.1 to 4.3. The
printed L is too large at high load, and the printed rows for six servers are only roughly met.
"""

import itertools
import sys

import numpy as np

import symq as sq


def show(title, columns):
    print(f"\n{title}\n   k", *(f"{name:>11}" for name in columns))
    for k, row in enumerate(zip(*columns.values(), strict=True)):
        print(f"{k:4}", *(f"{x:11.4f}" for x in row))
    return columns


def slotted(arrivals, service, slow_service, vacation, rows):
    model = sq.models.DiscreteWorkingVacation(
        arrivals=arrivals, service=service, slow_service=slow_service, vacation=vacation
    )
    return model.solve().system_size.pmf(np.arange(rows))


# The renewal stream has the same times between arrivals, but no correlation. The thesis's own
# renewal stream is not given in full, and its columns differ from these by up to 0.003.
mmbp = sq.MMBP.fit(0.4, 1, [0.7, 0.1])
TABLE_2_1 = show(
    "Table 2.1: P(N = k) by arrivals and service probability",
    {
        f"{name} {service}": slotted(arrivals, service, 0.4, 0.7, 11)
        for service in (0.48, 0.5, 0.52, 0.54)
        for name, arrivals in (("MMBP", mmbp), ("DPH", mmbp.interarrival))
    },
)

D0, D1 = np.zeros((2, 7, 7))
D0[[0, 1, 3, 4, 5, 5], [1, 2, 3, 5, 5, 6]] = 1, 1, 0.95, 0.05, 0.95, 0.05
D1[[2, 3, 4, 6, 6], [3, 4, 3, 0, 1]] = 1, 0.05, 0.95, 0.8, 0.2
TABLE_2_2 = show(
    "Table 2.2: P(N = k) with the 7-phase arrivals, by service probability",
    {x / 100: slotted(sq.DMAP(D0, D1), x / 100, 0.03, 0.08, 16) for x in range(10, 17)},
)

lag_one = sq.MMBP.fit(0.3, 2, [0.5, 0.1]).autocorrelation(1)
print(f"\nSection 2.4.1: the autocorrelation is {lag_one:.4f}, twice the printed 0.1321.")


def finite_room(**rates):
    arrivals = sq.MMPP.fit(0.7, 2, [1, 0.1])
    return sq.models.WorkingVacation(arrivals=arrivals, capacity=10, **rates).solve()


sizes = np.arange(11)
TABLE_3_1 = show(
    "Table 3.1: P(N = k) with room for 10, by service rate",
    {
        rate: finite_room(service=rate, slow_service=0.4, vacation=0.1).system_size.pmf(sizes)
        for rate in (0.5, 0.9, 1.5)
    },
)

queue = finite_room(service=1, slow_service=0.6, vacation=0.05)
TABLE_3_2 = show(
    "Table 3.2, at vacation rate 0.05 (its caption says 0.5)",
    {
        "vacation": queue.vacation_probability * queue.vacation_size.pmf(sizes),
        "normal": (1 - queue.vacation_probability) * queue.normal_size.pmf(sizes),
        "both": queue.system_size.pmf(sizes),
        "at arrival": queue.size_at_arrival.pmf(sizes),
    },
)

STREAMS = [sq.Erlang(2, 2), 1, sq.Hyperexponential([0.9, 0.1], [1.9, 0.19])]
SLOW_STEPS = {1: (3, 0.5, 0.3), 3: (1, 0.2, 0.1), 6: (0.5, 0.1, 0.05)}
rows = [(1, 0.1, 0.1, 3), (3, 0.5, 0.1, 0.2), (3, 0.5, 1, 0.4)]
if "--all" in sys.argv:
    rows = [
        (servers, load, vacation, round(k * step, 2))
        for servers, steps in SLOW_STEPS.items()
        for load, step in zip((0.1, 0.5, 0.9), steps, strict=True)
        for vacation, k in itertools.product((0.1, 1, 100), range(4))
    ]

print("\nTables 4.1 to 4.3, for Erlang, Poisson and hyperexponential arrivals")
print(f"{'c':>4}{'load':>6}{'theta':>6}{'slow':>6}{'L, the mean size plus 1':>27}{'P(N >= c)':>27}")
TABLES_4 = {}
for row in rows:
    servers, load, vacation, slow = row
    solutions = [
        sq.models.MultiServerVacation(
            arrivals=arrivals,
            servers=servers,
            service_rate=1 / (servers * load),
            slow_rate=slow,
            vacation_rate=vacation,
            impatience_rate=0.1,
            returns="all",
        ).solve()
        for arrivals in STREAMS
    ]
    TABLES_4[row] = [x.system_size.mean() + 1 for x in solutions]
    TABLES_4[row] += [x.all_busy_probability for x in solutions]
    print(f"{servers:4}{load:6}{vacation:6}{slow:6}", *(f"{x:8.4f}" for x in TABLES_4[row]))
