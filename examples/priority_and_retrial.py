"""The chief figures of chapters 5 and 6 of Goswami's thesis on working vacation queues.

It prints a table for each. Give a file name, such as figures.png, to draw them as well.
"""

import math
import sys

import symq as sq

SHAPES = {
    "Erlang-2": lambda speed: sq.Erlang(2, 2 * speed),
    "exponential": sq.Exponential,
    "hyperexponential": lambda speed: sq.Hyperexponential([0.9, 0.1], [1.9 * speed, 0.19 * speed]),
}


def priority(load=0.91, vacation_rate=1, slow=0.3, shape="exponential"):
    """Two classes with mean service time 1, whose arrival rates are as 85 to 6."""
    return sq.models.PriorityVacation(
        arrival_rates=[load * 85 / 91, load * 6 / 91],
        services=[SHAPES[shape](1)] * 2,
        slow_services=[SHAPES[shape](slow)] * 2,
        vacation_rate=vacation_rate,
        switch="resume",
    ).solve()


def retrial(measure, retrial_rate, vacation_rate=0.3, slow=1.8):
    """The thesis plots retrial rates near 0 too, but below 22.82 the queue is unstable."""
    queue = sq.models.RetrialVacation(
        arrival_rate=1.85,
        service=2,
        slow_service=slow,
        retrial=retrial_rate,
        vacation_rate=vacation_rate,
        join_probability=0.7,
    )
    return measure(queue.solve()) if queue.stability else math.nan


LOADS, SLOW_RATES, RETRIAL_RATES = [0.3, 0.6, 0.91], [0.1, 0.5, 1], [10, 25, 50, 100]
# Each has the points on its axis, a value for each curve, and the function of the two.
FIGURES = {
    "5.1 mean size of each class, by load": (
        LOADS,
        {"high": 0, "low": 1},
        lambda x, k: priority(load=x).classes[k].system_size.mean(),
    ),
    "5.3 mean wait of the high class, by slow rate": (
        SLOW_RATES,
        {"vacation rate 0.1": 0.1, "vacation rate 10": 10},
        lambda x, rate: priority(slow=x, vacation_rate=rate).classes[0].waiting_time.mean(),
    ),
    "5.5 mean wait of the high class, by load": (
        LOADS,
        {shape: shape for shape in SHAPES},
        lambda x, shape: priority(load=x, shape=shape).classes[0].waiting_time.mean(),
    ),
    "6.1 availability, by slow rate": (
        [0, 1, 2],
        {"retrial rate 25": 25, "retrial rate 100": 100},
        lambda x, rate: retrial(lambda found: found.availability, rate, slow=x),
    ),
    "6.4 mean orbit, by retrial rate": (
        RETRIAL_RATES,
        {"vacation rate 0.3": 0.3, "vacation rate 8": 8},
        lambda x, rate: retrial(lambda found: found.orbit_size.mean(), x, rate),
    ),
}

tables = {}
for title, (points, curves, value) in FIGURES.items():
    tables[title] = {label: [value(x, curve) for x in points] for label, curve in curves.items()}
    print(f"\nFigure {title}\n{'':20}" + "".join(f"{x:10}" for x in points))
    for label, row in tables[title].items():
        print(f"{label:20}" + "".join("  unstable" if math.isnan(y) else f"{y:10.4f}" for y in row))

if len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3 * len(tables)), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(len(tables)), tables.items(), strict=True):
        for label, row in rows.items():
            axes.plot(FIGURES[title][0], row, marker="o", label=label)
        axes.set_title(title)
        axes.legend()
    figure.savefig(sys.argv[1])
