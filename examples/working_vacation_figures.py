"""The chief figures of chapters 2, 3 and 4 of Goswami's thesis on working vacation queues.

It prints a few points of each curve. Given the name of an image file, it draws them there.
"""

import sys

import numpy as np

import symq as sq

DRAWING = len(sys.argv) > 1
POINTS = 20 if DRAWING else 3
MMPP = sq.MMPP.fit(0.7, 2, [1, 0.1])
STREAMS = {
    "Erlang": sq.Erlang(2, 2),
    "Poisson": 1,
    "hyperexponential": sq.Hyperexponential([0.9, 0.1], [1.9, 0.19]),
}


def slotted(kind, slow_service):
    stream = sq.MMBP.fit(0.3, 2, [0.5, 0.1])
    arrivals = stream if kind == "MMBP" else stream.interarrival
    return sq.models.DiscreteWorkingVacation(
        arrivals=arrivals, service=0.7, slow_service=slow_service, vacation=0.1
    ).solve()


def one_server(arrivals, service, slow_service, vacation, capacity=None):
    rates = {"service": service, "slow_service": slow_service, "vacation": vacation}
    return sq.models.WorkingVacation(arrivals=arrivals, capacity=capacity, **rates).solve()


def three_servers(stream, slow_rate, impatience_rate):
    return sq.models.MultiServerVacation(
        arrivals=STREAMS[stream],
        servers=3,
        service_rate=2 / 3,
        slow_rate=slow_rate,
        vacation_rate=0.1,
        impatience_rate=impatience_rate,
        returns="all",
    ).solve()


def between(low, high):
    return np.linspace(low, high, POINTS).tolist()


capacities = sorted({round(x) for x in between(1, 20)})
# For each figure: what x is, its values, what tells the curves apart, and their height.
FIGURES = {
    "2.2: mean size, by arrivals": (
        ("slow service probability", between(0, 0.7), ["MMBP", "DPH"]),
        lambda kind, x: slotted(kind, x).system_size.mean(),
    ),
    "2.10: mean size, by vacation rate": (
        ("slow service rate", between(0, 2), [0.5, 1, 1.5]),
        lambda theta, x: one_server(1.25, 2, x, theta).system_size.mean(),
    ),
    "3.1: loss probability, by slow rate": (
        ("capacity", capacities, [0, 0.6, 1]),
        lambda slow, x: one_server(MMPP, 1, slow, 0.6, x).loss_probability,
    ),
    "3.3: mean size, by slow rate": (
        ("capacity", capacities, [0, 0.6, 1]),
        lambda slow, x: one_server(MMPP, 1, slow, 0.6, x).system_size.mean(),
    ),
    "4.2: mean size, by arrivals": (
        ("slow service rate", between(0, 0.6), STREAMS),
        lambda stream, x: three_servers(stream, x, 0.1).system_size.mean(),
    ),
    "4.18: servers at normal speed, by arrivals": (
        ("impatience rate", between(0.1, 10), STREAMS),
        lambda stream, x: three_servers(stream, 0.4, x).normal_servers.mean(),
    ),
}

if DRAWING:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")

for at, (title, ((label, xs, names), height)) in enumerate(FIGURES.items()):
    print(f"\nFigure {title}\n{label:>25}", *(f"{x:7.3g}" for x in xs))
    for name in names:
        curve = [height(name, x) for x in xs]
        print(f"{name:>25}", *(f"{y:7.4f}" for y in curve))
        if DRAWING:
            panels.flat[at].plot(xs, curve, label=str(name))
            panels.flat[at].set(title=title, xlabel=label)
            panels.flat[at].legend()

if DRAWING:
    figure.savefig(sys.argv[1])
