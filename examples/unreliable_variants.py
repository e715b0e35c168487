"""The future work of Patterson's dissertation, each model in a few lines of rule."""

import symq as sq

lam, mu, mu_v, b1, b2 = sq.rates("lambda mu mu_v beta_1 beta_2")


def slow_after_failure(n, speed, phase):
    """A failure slows the server down, and a success brings it back to speed."""
    yield (n + 1, speed, phase), lam
    if n > 0 and phase == "serving":
        yield (n, speed, "checking"), mu if speed == "fast" else mu_v
    if phase == "checking":
        yield (n - 1, "fast", "serving"), b1
        yield (n, "slow", "serving"), b2


def two_servers(n, checking):
    yield (n + 1, checking), lam
    yield (n, checking + 1), (min(n, 2) - checking) * mu
    if checking:
        yield (n - 1, checking - 1), checking * b1
        yield (n, checking - 1), checking * b2


def single_server(arriving=1, served=1, room=None):
    def rule(n, phase):
        if room is None or n < room:
            yield (n + arriving, phase), lam
        if n > 0 and phase == "serving":
            yield (n, "checking"), mu
        if phase == "checking":
            yield (max(n - served, 0), "serving"), b1
            yield (n, "serving"), b2

    return sq.Chain(rule, start=(0, "serving"))


VARIANTS = {
    "slow after a failure": sq.Chain(slow_after_failure, start=(0, "fast", "serving")),
    "two servers": sq.Chain(two_servers, start=(0, 0)),
    "arrivals in pairs": single_server(arriving=2),
    "service in pairs": single_server(served=2),
    "room for two": single_server(room=2),
}
VALUES = {lam: 1, mu: 5, mu_v: 3, b1: 7, b2: 2}

for name, chain in VARIANTS.items():
    mean = chain.solve().level.mean()
    print(f"{name}\n  stable when  {chain.stability}\n  mean size    {mean}")
    print(f"  for example  {sq.evaluate(mean, VALUES, valid=chain.stability)}\n")
