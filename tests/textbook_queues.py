"""Queues from textbooks, as chains with symbols."""

import symq as sq

lam, mu, theta, alpha, gamma = sq.rates("lambda mu theta alpha gamma")
mu_b, mu_v = sq.rates("mu_b mu_v")
lam1, lam2, sigma1, sigma2 = sq.rates("lambda_1 lambda_2 sigma_1 sigma_2")
p, q = sq.probabilities("p q")


def mmc(servers=1, room=None):
    def rule(n):
        if room is None or n < room:
            yield n + 1, lam
        if n > 0:
            yield n - 1, min(n, servers) * mu

    return sq.Chain(rule, 0)


def erlang_service(stages):
    def rule(n, stage):
        yield (n + 1, stage), lam
        if n > 0:
            yield ((n, stage + 1) if stage < stages else (n - 1, 1)), mu

    return sq.Chain(rule, (0, 1))


def erlang_arrivals(stages):
    def rule(n, stage):
        yield ((n, stage + 1) if stage < stages else (n + 1, 1)), lam
        if n > 0:
            yield (n - 1, stage), mu

    return sq.Chain(rule, (0, 1))


def geo_geo():
    def rule(n):
        up, down = (p, 0) if n == 0 else (p * (1 - q), q * (1 - p))
        return [(n + 1, up), (max(n - 1, 0), down), (n, 1 - up - down)]

    return sq.Chain(rule, 0, time="discrete")


def with_setup(servers=1):
    def rule(n, busy):
        yield (n + 1, busy), lam
        yield (n, busy + 1), (min(n, servers) - busy) * alpha
        if busy:
            yield (n - 1, min(busy, n - 1)), busy * mu

    return sq.Chain(rule, (0, 0))


def n_policy(threshold):
    def rule(n, on):
        yield (n + 1, on or n + 1 >= threshold), lam
        if on:
            yield (n - 1, n > 1), mu

    return sq.Chain(rule, (0, False))


def with_breakdowns():
    def rule(n, up):
        yield (n + 1, up), lam
        if not up:
            yield (n, True), gamma
        elif n > 0:
            yield (n - 1, True), mu
            yield (n, False), alpha

    return sq.Chain(rule, (0, True))


def constant_retrials():
    def rule(orbit, busy):
        yield (orbit + busy, 1), lam
        if busy:
            yield (orbit, 0), mu
        elif orbit > 0:
            yield (orbit - 1, 1), theta

    return sq.Chain(rule, (0, 0))


def batch_arrivals():
    def rule(n):
        yield n + 1, lam * p
        yield n + 2, lam * (1 - p)
        if n > 0:
            yield n - 1, mu

    return sq.Chain(rule, 0)


def batch_service(size):
    return sq.Chain(lambda n: [(n + 1, lam), (max(n - size, 0), mu)], 0)


def catastrophes():
    return sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu), (0, gamma)], 0)


def working_vacations(room=None):
    def rule(n, mode):
        if room is None or n < room:
            yield (n + 1, mode), lam
        if n > 0:
            yield (n - 1, mode if n > 1 else "slow"), mu_v if mode == "slow" else mu_b
            yield (n, "fast"), theta

    return sq.Chain(rule, (0, "slow"))


def modulated_working_vacations():
    def rule(n, mode, source):
        yield (n + 1, mode, source), (lam1, lam2)[source]
        yield (n, mode, 1 - source), (sigma1, sigma2)[source]
        if n > 0:
            yield (n - 1, mode if n > 1 else "slow", source), mu_v if mode == "slow" else mu_b
            yield (n, "fast", source), theta

    return sq.Chain(rule, (0, "slow", 0))
