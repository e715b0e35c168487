"""From a transition rule to closed forms: an unreliable server with working vacations.

The model is that of Patterson, "Modeling an M/M/1 Queue with Unreliable Service and a Working
Vacation". Every service is checked, and done again if it failed. A server that finds the system
empty slows down, until its vacation ends or a success leaves others waiting.
"""

import sympy

import symq as sq

lam, mu_b, mu_v, theta, b1, b2 = sq.rates("lambda mu_b mu_v theta beta_1 beta_2")


def rule(n, mode, phase):
    yield (n + 1, mode, phase), lam
    if n > 0 and phase == "serving":
        yield (n, mode, "checking"), mu_v if mode == "vacation" else mu_b
        if mode == "vacation":
            yield (n, "normal", "serving"), theta
    if phase == "checking":
        yield (n - 1, "normal" if n > 1 else "vacation", "serving"), b1
        yield (n, mode, "serving"), b2


queue = sq.Chain(rule, start=(0, "vacation", "serving"))
print("The queue is stable when", queue.stability)

size = queue.solve().level
sojourn = sq.little(size, lam).mean()
print("\nThe mean sojourn time is", sojourn)

print("\nThe number of customers is the sum of these independent parts:")
for part in size.decompose().parts:
    print("   ", part)

print("\nThe mean sojourn time in LaTeX:")
print(sq.latex(sojourn))

example = {lam: 10, theta: 5, mu_b: 15, mu_v: 10}
print("\nAt the dissertation's values it is", sympy.factor(sq.subs(sojourn, example)))
value = sq.evaluate(sojourn, {**example, b1: 100, b2: 5}, digits=50, valid=queue.stability)
print("and with beta_1 = 100 and beta_2 = 5, to 50 digits:", value)
