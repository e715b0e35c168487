"""The example of Horváth, Saffer and Telek: how the vacation's law bears on the number of jobs.

The uniform and the Erlang vacation share their first two moments. In M/G/1 that would make the
mean sizes equal; here the vacation also moves the environment, and they are only close.
"""

import symq as sq

ENVIRONMENT = {
    "vacation_local": [[-5, 1], [2, -3]],
    "vacation_arrivals": [[3, 1], [0, 1]],
    "service_departures": [[0, 0, 0], [1, 0, 1], [4, 1, 2]],
    "service_local": [[-8, 1, 0], [0, -5, 2], [1, 3, -11]],
    "service_arrivals": [[2, 1, 4], [0, 1, 0], [0, 0, 0]],
    "to_service": [[0.8, 0, 0.2], [0, 0.7, 0.3]],
    "to_vacation": [[1, 0], [1, 0], [0.1, 0.9]],
}
LAWS = {
    "constant": sq.Deterministic,
    "uniform": lambda mean: sq.Uniform(0, 2 * mean),
    "Erlang-3": lambda mean: sq.Erlang(3, 3 / mean),
    "exponential": lambda mean: sq.Exponential(1 / mean),
    "Weibull": lambda mean: sq.Weibull(0.5, mean / 2),
}


def solved(vacation):
    return sq.models.DependentVacation(**ENVIRONMENT, vacation=vacation).solve()


if __name__ == "__main__":
    print("The mean number of jobs\nmean vacation" + "".join(f"{name:>13}" for name in LAWS))
    for mean in (0.25, 1, 4):
        sizes = (solved(law(mean)).system_size.mean() for law in LAWS.values())
        print(f"{mean:13}" + "".join(f"{size:13.5f}" for size in sizes))
    print("\nThe time with 1 job in a service period begun with 4, by phase:")
    print(solved(1).time_at_level(4, 1).round(4))
