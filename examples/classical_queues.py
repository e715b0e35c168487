"""Classical queues: staffing a call centre, the price of variability, and a formula in c and K."""

import itertools

import symq as sq
from symq.models import Queue


def staffing():
    """The fewest agents who answer 80 in 100 calls within 20 seconds. Times are in minutes."""
    print("calls/min  agents  must wait  agents if patience is 2 min  give up")
    for calls in (2, 10, 50):
        row = []
        for impatience in (0, 0.5):
            for agents in itertools.count(5 * calls // 2):
                model = Queue(
                    arrivals=calls, service=1 / 3, servers=agents, impatience_rate=impatience
                )
                if model.stability:
                    centre = model.solve()
                    answered = 1 - centre.abandon_probability
                    if answered * centre.waiting_time.cdf(1 / 3) >= 0.8:
                        break
            row += [agents, centre.abandon_probability if impatience else centre.wait_probability]
        print("{:9}  {:6}  {:9.3f}  {:27}  {:7.3f}".format(calls, *row))


def variability():
    """One server at load 0.8, with the same means throughout."""
    bursty = sq.MMPP.fit(0.8, 2, [2, 0.2])
    queues = {
        "D/M/1": Queue(arrivals=sq.Deterministic(1.25), service=1),
        "M/D/1": Queue(arrivals=0.8, service=sq.Deterministic(1)),
        "M/E2/1": Queue(arrivals=0.8, service=sq.Erlang(2, 2)),
        "M/M/1": Queue(arrivals=0.8, service=1),
        "MMPP/M/1": Queue(arrivals=bursty, service=1),
    }
    print("\nqueue     mean wait  99th percentile")
    for name, model in queues.items():
        wait = model.solve().waiting_time
        print(f"{name:8}  {wait.mean():9.3f}  {wait.ppf(0.99):15.3f}")


def formulas():
    print("\nM/G/1, mean size:", sq.kendall("M/G/1").solve().system_size.mean())
    print("G/M/1, mean wait:", sq.kendall("G/M/1").solve().waiting_time.mean())
    print("M/M/1/K, loss:", sq.kendall("M/M/1/K").solve().loss_probability)
    loss = sq.kendall("M/M/c/K").solve().loss_probability
    by_room = sq.lambdify(["lambda", "mu", "c", "K"], loss)(3, 1, 3, [3, 5, 10, 20])
    print("M/M/3/K at load 1, loss for K = 3, 5, 10, 20:", by_room.round(4))


if __name__ == "__main__":
    staffing()
    variability()
    formulas()
