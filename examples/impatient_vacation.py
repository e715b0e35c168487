"""Figures 7.3 and 7.4 of Goswami's thesis on working vacation queues, from the closed forms.

Give a file name to have them drawn as well.
"""

import sys

import numpy as np

import symq as sq

lam, mu_b, mu_v, theta, xi = rates = sq.rates("lambda mu_b mu_v theta xi")
POLICIES = ("multiple", "single")
IMPATIENCE = np.linspace(0, 0.5, 51)

queues = {
    policy: sq.models.ImpatientVacation(
        arrival_rate=lam,
        service_rate=mu_b,
        slow_rate=mu_v,
        vacation_rate=theta,
        impatience_rate=xi,
        policy=policy,
    ).solve()
    for policy in POLICIES
}
print("The mean size with multiple vacations:", sq.latex(queues["multiple"].system_size.mean()))

figures = {"Figure 7.3: mean size": {}, "Figure 7.4: mean size counted in vacations only": {}}
sizes, vacation_sizes = figures.values()
for policy, queue in queues.items():
    size = sq.lambdify(rates, queue.system_size.mean())
    for ending in (1.7, 1.9, 2.1):
        sizes[f"{policy}, theta = {ending}"] = size(0.7, 1, 0.5, ending, IMPATIENCE)
    away = sq.lambdify(rates, queue.expect(lambda n, mode: n if mode == "vacation" else 0))
    vacation_sizes[policy] = away(1.8, 2, 1.3, 0.09, IMPATIENCE)

for title, curves in figures.items():
    print(f"\n{title}\n{'xi':<22}", *(f"{x:7.2f}" for x in IMPATIENCE[::10]))
    for name, curve in curves.items():
        print(f"{name:<22}", *(f"{y:7.4f}" for y in curve[::10]))

# The thesis draws Figure 7.3 from its (7.37), and so finds that the policies change places.
queue, values = queues["multiple"], dict(zip(rates, (0.7, 1, 0.5, 1.7, 0.2), strict=True))
printed = (mu_b - lam) * (1 / theta + 1 / mu_b) * (1 - queue.vacation_probability)
print(f"\nAt theta = 1.7 and xi = 0.2, (7.37) gives {sq.evaluate(printed, values, 4)},", end=" ")
print(f"but the mean size is {sq.evaluate(queue.system_size.mean(), values, 5)}.")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    picture, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for ax, (title, curves) in zip(panels, figures.items(), strict=True):
        for name, curve in curves.items():
            ax.plot(IMPATIENCE, curve, "--" if "single" in name else "-", label=name)
        ax.set(title=title, xlabel="impatience rate")
        ax.legend()
    picture.savefig(sys.argv[1])
