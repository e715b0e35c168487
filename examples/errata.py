"""The findings of docs/errata.md. Each is asserted as it is printed."""

import numpy as np

import symq as sq

lam, mu_b, mu_v, theta, xi, alpha = sq.rates("lambda mu_b mu_v theta xi alpha")


def agrees(what, found, expected, places=4):
    """Print some numbers, which must round to the expected ones."""
    found = np.array(found, dtype=float, ndmin=1)
    print(f"  {what}:", *(f"{x:.{places}f}" for x in found))
    assert np.all(abs(found - expected) <= 0.5 * 10**-places), (what, found, expected)


def refuted(what, verdict, claimed, actual):
    print(f"  {what}: {verdict}")
    assert not verdict.holds, what
    found = verdict.counterexample
    assert (round(float(found.claimed), 4), round(float(found.actual), 4)) == (claimed, actual)


def proved(what, verdict):
    print(f"  {what}: {verdict}")
    assert verdict.proved, what


def mean_size(solution):
    return solution.system_size.mean()


def autocorrelation():
    print("Section 2.4.1: the autocorrelation is printed as 0.1321")
    stream = sq.MMBP.fit(0.3, 2, [0.5, 0.1])
    agrees("the phase moves as printed", (stream.D0 + stream.D1)[0], [0.9815, 0.0185])
    agrees("the autocorrelation", stream.autocorrelation(1), 0.2641)


def finite_room():
    print("Table 3.2 begins .1709 .1092 .0994, and its caption has theta = 0.5")
    model = sq.models.WorkingVacation(
        arrivals=sq.MMPP.fit(0.7, 2, [1, 0.1]),
        service=1,
        slow_service=0.6,
        vacation=theta,
        capacity=10,
    )
    captioned, meant = (model.subs({theta: x}).solve() for x in (0.5, 0.05))
    agrees("at theta = 0.5", captioned.system_size.pmf([0, 1, 2]), [0.2632, 0.1531, 0.1242])
    printed = [1709, 1092, 994, 939, 882, 821, 763, 713, 679, 676, 732]
    gaps = meant.system_size.pmf(range(11)) - np.divide(printed, 10_000)
    agrees("at theta = 0.05, the widest gap from the column", max(abs(gaps)), 0.0001)
    formula = meant.system_size.pmf(10) / 0.7
    verdict = sq.check(formula, model.subs({theta: 0.05}), lambda sol: sol.loss_probability)
    refuted("(3.6), the loss probability", verdict, 0.1045, 0.0924)


def several_servers():
    def solved(servers, load, slow_rate, returns):
        return sq.models.MultiServerVacation(
            arrivals=1,
            servers=servers,
            service_rate=1 / (servers * load),
            slow_rate=slow_rate,
            vacation_rate=0.1,
            impatience_rate=0.1,
            returns=returns,
        ).solve()

    print("Table 4.1 has L = 1.4544 and B_p = 0.3173; Table 4.2 has 1.8449 and 0.0606")
    for what, queue, expected in (
        ("one server", solved(1, 0.1, 3, "all"), [0.4544, 0.3173]),
        ("three servers", solved(3, 0.1, 1, "all"), [0.8449, 0.0606]),
        ("three, if only those that serve return", solved(3, 0.1, 1, "serving"), [0.9569, 0.0737]),
    ):
        agrees(what, [mean_size(queue), queue.all_busy_probability], expected)


def priorities():
    print("(5.38) and (5.39): the idle and busy probabilities")
    lam_2, mu_2, nu_2 = sq.rates("lambda_2 mu_2 nu_2")
    model = sq.models.PriorityVacation(
        arrival_rates=[lam, lam_2],
        services=[mu_b, mu_2],
        slow_services=[mu_v, nu_2],
        vacation_rate=theta,
        switch="resume",
    )
    values = {lam: 0.3, lam_2: 0.2, mu_b: 1.5, mu_2: 1, mu_v: 0.45, nu_2: 0.3, theta: 0.4}
    rho = lam / mu_b + lam_2 / mu_2
    first_load = (lam + lam_2) * (1 - rho) * model.solve().busy_period.mean()  # by (5.28)

    def idle(solution):
        return solution.empty_probability

    printed = first_load / (1 + first_load - rho)
    refuted("as printed", sq.check(printed, model.subs(values), idle), 0.5854, 0.4146)
    proved("exchanged", sq.check((1 - rho) / (1 + first_load - rho), model, idle))


def retrials():
    a = sq.probabilities("a")
    model = sq.models.RetrialVacation(
        arrival_rate=lam,
        service=mu_b,
        slow_service=mu_v,
        retrial=alpha,
        vacation_rate=theta,
        join_probability=a,
    )
    print("Section 6.1: the stability condition")
    figures = model.subs({lam: 1.85, mu_b: 2, mu_v: 1.8, theta: 0.3, a: 0.7})
    verdict = sq.check(lam * a < mu_b, figures)
    print(f"  as printed: {verdict}")
    assert not verdict.holds
    proved("with the retrial time", sq.check(lam / mu_b < alpha / (alpha + lam), model))
    proved("in the figures, alpha > 1369/60", sq.check(60 * alpha > 1369, figures))

    def net_outflow(solution):
        """The left side of (6.15), integrated with (6.21) and summed over n > 0."""
        shares = solution.state_probabilities
        busy = shares["normal_busy"] - solution.partial_pgf("normal_busy", 0)
        return (lam + alpha) * shares["normal_idle"] - mu_b * busy

    print("(6.15): the balance of an idle server outside vacations")
    model = model.subs({lam: 1, mu_b: 2, mu_v: 1, alpha: 5, theta: 0.5, a: 0.7})
    refuted("as printed", sq.check(0, model, net_outflow), 0, 0.0083)
    exact = model.solve(exact=True)
    inflow = theta * (exact.state_probabilities["vacation_idle"] - exact.empty_probability)
    verdict = sq.check(inflow, model, net_outflow)
    print(f"  with the inflow: {verdict}")
    assert verdict.holds


def impatience():
    def size_in_vacation(size, mode):
        return size if mode == "vacation" else 0

    values = {lam: 0.7, mu_b: 1, mu_v: 0.5, theta: 1.7, xi: 0.2}
    for policy, number, claimed, actual, in_figure in (
        ("multiple", "(7.37)", 0.3100, 2.4788, 2.4677),
        ("single", "(7.64)", 0.3032, 2.3800, 2.3730),
    ):
        print(f"{number}: the mean size with {policy} vacations")
        model = sq.models.ImpatientVacation(
            arrival_rate=lam,
            service_rate=mu_b,
            slow_rate=mu_v,
            vacation_rate=theta,
            impatience_rate=xi,
            policy=policy,
        )
        solution = model.solve()
        P = solution.vacation_probability
        in_vacation = (mu_b - lam) * (1 - P) / theta  # (7.35)
        if policy == "single":
            in_vacation -= mu_b / lam * solution.pmf((0, "vacation"))  # (7.62)
        verdict = sq.check(in_vacation, model, lambda sol: sol.expect(size_in_vacation))
        proved("E(N_0) as printed", verdict)
        printed = in_vacation + (mu_b - lam) * (1 - P) / mu_b
        refuted("as printed", sq.check(printed, model.subs(values), mean_size), claimed, actual)
        X = (lam * P + (lam - mu_v - theta) * in_vacation) / (theta + 2 * xi)
        outside = (lam * (1 - P) + theta * (in_vacation + X)) / (mu_b - lam)
        proved("corrected", sq.check(in_vacation + outside, model, mean_size))
        size = sq.evaluate(mean_size(solution), values | {theta: 1.9})
        agrees("where the curves of Figure 7.3 meet", size, in_figure)
        if policy == "multiple":
            _, extra = solution.system_size.decompose(over=sq.Geometric(1 - lam / mu_b, start=0))
            agrees("Theorem 7.1.3, P(N_d = 5)", sq.evaluate(extra.pmf(5), values), -0.000165, 6)


def dependent_vacations():
    print("Figure 2: the mean size, with uniform and Erlang-3 vacations of mean 1")
    models = (
        sq.models.DependentVacation(
            vacation_local=[[-5, 1], [2, -3]],
            vacation_arrivals=[[3, 1], [0, 1]],
            service_departures=[[0, 0, 0], [1, 0, 1], [4, 1, 2]],
            service_local=[[-8, 1, 0], [0, -5, 2], [1, 3, -11]],
            service_arrivals=[[2, 1, 4], [0, 1, 0], [0, 0, 0]],
            to_service=[[0.8, 0, 0.2], [0, 0.7, 0.3]],
            to_vacation=[[1, 0], [1, 0], [0.1, 0.9]],
            vacation=law,
        )
        for law in (sq.Uniform(0, 2), sq.Erlang(3, 3))
    )
    agrees("close, not equal", [mean_size(x.solve()) for x in models], [8.45777, 8.45483], 5)


def slotted_table():
    def sizes(slow):
        return [
            mean_size(
                sq.models.SlottedVacation(
                    arrival_probability=0.3,
                    service=0.6,
                    slow_service=slow(rate),
                    vacation_end_probability=0.55,
                ).solve()
            )
            for rate in (0.1, 0.2, 0.3, 0.4, 0.5)
        ]

    print("Table 1: E(L) at mu_v = 0.1 to 0.5")
    agrees("geometric, as labelled", sizes(sq.Geometric), [0.8979, 0.8530, 0.8109, 0.7714, 0.7345])
    printed = [0.9301, 0.8989, 0.8620, 0.8235, 0.7852]
    agrees("two stages, as printed", sizes(lambda x: sq.NegativeBinomial(2, 2 * x)), printed)


def slotted_cycle():
    print("Section 6: the mean busy cycle")
    lam, mu_b, mu_v, theta = sq.probabilities("lambda mu_b mu_v theta")
    model = sq.models.SlottedVacation(
        arrival_probability=lam, service=mu_b, slow_service=mu_v, vacation_end_probability=theta
    )
    rho, gamma, G = lam / mu_b, model.solve().gamma, sq.Geometric(mu_v).pgf(1 - theta)
    joined = lam / theta * (1 - theta) * (1 - G)
    scale = 1 - G - (1 - gamma) * (rho * G - joined)
    normal_share = 1 - (1 - rho) * (1 - gamma) / scale  # P{J = 1}
    busy = (1 - G - (1 - gamma) * (G - joined)) / (mu_b * (1 - rho) * (1 - gamma) * (1 - G))

    def cycle(solution):
        return solution.busy_cycle.mean()

    proved("E(D_v)", sq.check(busy, model, lambda sol: sol.regular_busy_period.mean()))
    values = {lam: 0.3, mu_b: 0.6, mu_v: 0.3, theta: 0.05}
    refuted(
        "E(C) as printed",
        sq.check(busy / normal_share, model.subs(values), cycle),
        22.4086,
        36.0608,
    )
    proved("corrected", sq.check(1 / (lam * (1 - normal_share) * (1 - G)), model, cycle))


def finite_buffer():
    def with_printed_blocks(stages, vacation_rate):
        """The end of a service leads to an empty buffer, however full it was."""

        def rule(size, slow, stage):
            yield (min(size + 1, 5), slow, stage), 0.9
            if size > 0:
                ended = (1, slow, 0) if size > 1 else (0, True, 0)
                moved = (size, slow, stage + 1) if stage + 1 < stages else ended
                yield moved, stages * (0.6 if slow else 1)
                yield (size, False, stage), vacation_rate if slow else 0

        return sq.Chain(rule, start=(1, True, 0)).hitting_probability(
            (1, True, 0), lambda size, *_: size == 0, lambda size, *_: size == 5
        )

    print("Table 1: p_v with Poisson arrivals, at eta = 0.1 to 0.5")
    rates = (0.1, 0.2, 0.3, 0.4, 0.5)
    for stages, printed, right in (
        (2, [0.798, 0.829, 0.849, 0.863, 0.873], [0.625, 0.672, 0.703, 0.724, 0.739]),
        (1, [0.795, 0.820, 0.837, 0.849, 0.858], [0.674, 0.708, 0.731, 0.747, 0.759]),
    ):
        found = [with_printed_blocks(stages, rate) for rate in rates]
        agrees(f"Erlang-{stages} service, the printed blocks", found, printed, 3)
        models = (
            sq.models.BufferedRetrial(
                arrivals=0.9,
                service=sq.Erlang(stages, stages),
                slowdown=0.6,
                vacation_rate=rate,
                retrial_rate=100,  # it has no part in p_v, but must keep the queue stable
                buffer=3,
            )
            for rate in rates
        )
        found = [model.solve().vacation_before_overflow for model in models]
        agrees(f"Erlang-{stages} service, the model described", found, right, 3)


PAPERS = {
    "Goswami": [autocorrelation, finite_room, several_servers, priorities, retrials, impatience],
    "Horváth, Saffer and Telek": [dependent_vacations],
    "Li": [slotted_table, slotted_cycle],
    "Sreenivasan and Krishnamoorthy": [finite_buffer],
}
for authors, findings in PAPERS.items():
    print(f"\n== {authors} ==")
    for finding in findings:
        finding()
