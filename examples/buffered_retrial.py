"""The table and figures of Sreenivasan and Krishnamoorthy's retrial queue with a finite buffer.

It prints the ends of each curve. Given the name of an image file, it prints every point, and draws
the three figures there.
"""

import sys

import numpy as np

import symq as sq

D0 = [[-2, 2, 0], [0, -2, 0], [0, 0, -450.5]]
PROCESSES = {
    "ERA": sq.MAP(5 * np.eye(5, k=1) - 5 * np.eye(5), 5 * np.eye(5, k=-4)).scaled(0.9),
    "EXA": sq.MAP([[-1]], [[1]]).scaled(0.9),
    "HEA": sq.MAP([[-10, 0], [0, -1]], [[9, 1], [0.9, 0.1]]).scaled(0.9),
    "MNA": sq.MAP(D0, [[0, 0, 0], [0.02, 0, 1.98], [445.995, 0, 4.505]]).scaled(0.9),
    "MPA": sq.MAP(D0, [[0, 0, 0], [1.98, 0, 0.02], [4.505, 0, 445.995]]).scaled(0.9),
}
STAGES = {"ERS": 2, "EXS": 1}
DRAWING = len(sys.argv) > 1
VACATION_RATES = [0.1, 0.2, 0.3, 0.4, 0.5] if DRAWING else [0.1, 0.5]
BUFFERS = list(range(3, 11)) if DRAWING else [3, 6]


def model(process, service, vacation_rate=0.5, buffer=3):
    return sq.models.BufferedRetrial(
        arrivals=PROCESSES[process],
        service=sq.Erlang(STAGES[service], STAGES[service]),
        slowdown=0.6,
        vacation_rate=vacation_rate,
        retrial_rate=1,
        buffer=buffer,
    )


def if_stable(measure, queue):
    return getattr(queue.solve(), measure) if queue.stability else np.nan


def as_printed(process, service, vacation_rate):
    """The chance of no overflow under the paper's generator, in which the end of a service empties
    the whole buffer. Only this gives the paper's Table 1."""
    D0, D1, stages = PROCESSES[process].D0, PROCESSES[process].D1, STAGES[service]

    def rule(orbit, m, slow, a, j):
        for b in range(len(D0)):
            yield (orbit, m, slow, b, j), max(D0[a, b], 0)
            yield (orbit, m + 1, slow, b, j) if m < 4 else (orbit + 1, m, slow, b, j), D1[a, b]
        if orbit > 0 and m < 4:
            yield (orbit - 1, m + 1, slow, a, j), 1
        if m > 0:
            ended = (orbit, 1, slow, a, 0) if m > 1 else (orbit, 0, True, a, 0)
            yield (orbit, m, slow, a, j + 1) if j + 1 < stages else ended, stages * (0.6**slow)
            yield (orbit, m, False, a, j), vacation_rate * slow

    chain = sq.Chain(rule, start=(0, 0, True, 0, 0))
    law = chain.solve()
    flow = np.array([law.pmf((0, 0, True, a, 0)) for a in range(len(D0))]) @ D1
    first = {(0, 1, True, b, 0): x for b, x in enumerate(flow / flow.sum()) if x}
    return chain.hitting_probability(first, lambda n, m, *_: m == 0, lambda n, *_: n > 0)


def show(title, xs, curves):
    print(f"\n{title}\n       ", *(f"{x:7}" for x in xs))
    for name, curve in curves.items():
        print(f"{name:7}", *(f"{y:7.4f}" for y in curve))
    return title, xs, curves


print("The five arrival processes at rate 0.9, with Erlang services")
print("      mean orbit  99% of orbit  mean sojourn  no overflow")
for process in PROCESSES:
    queue = model(process, "ERS").solve()
    print(
        f"{process}  {queue.orbit_size.mean():11.3f}  {queue.orbit_size.ppf(0.99):12}"
        f"  {queue.sojourn_time.mean():12.3f}  {queue.vacation_before_overflow:11.4f}"
    )


COLUMNS = {
    f"{process} {service}": (process, service) for service in STAGES for process in PROCESSES
}
TABLE = {
    name: [if_stable("vacation_before_overflow", model(*column, rate)) for rate in VACATION_RATES]
    for name, column in COLUMNS.items()
}
PRINTED_TABLE = {
    name: [as_printed(*column, rate) for rate in VACATION_RATES] for name, column in COLUMNS.items()
}
show("The chance of no overflow, by vacation rate (nan: unstable)", VACATION_RATES, TABLE)
show("Table 1 as printed", VACATION_RATES, PRINTED_TABLE)

FIGURES = [
    show(
        f"Figure {number}: successful retrials with {service}, by buffer",
        BUFFERS,
        {
            process: [
                if_stable("successful_retrial_probability", model(process, service, buffer=x))
                for x in BUFFERS
            ]
            for process in PROCESSES
        },
    )
    for number, service in enumerate(STAGES, 1)
]
completions = {
    service: [
        model("EXA", service, x, 8).solve().slow_completion_probability for x in VACATION_RATES
    ]
    for service in STAGES
}
FIGURES.append(show("Figure 3: slow completions, by vacation rate", VACATION_RATES, completions))

if DRAWING:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 3, figsize=(16, 4.5), layout="constrained")
    for panel, (title, xs, curves) in zip(panels, FIGURES, strict=True):
        panel.plot(xs, np.transpose(list(curves.values())), "o-", label=list(curves))
        panel.set_title(title)
        panel.legend()
    figure.savefig(sys.argv[1])
