"""Li's polling network: five optical nodes share a link, and a slot carries one packet.

Each node keeps a part of the link's capacity for itself. A polling wavelength visits now and
then, adds its capacity, and stays until the node is empty: the time without it is a working
vacation. The classic scheme reserves nothing, so a node waits for the visit.
"""

import symq as sq

NODES, RESERVED, POLLING = 5, 0.85, 0.15
OWN = RESERVED / NODES
FULL = OWN + POLLING


def node(load, visit, slow):
    return sq.models.SlottedVacation(
        arrival_probability=round(load * FULL, 12),
        service=round(FULL, 12),
        slow_service=round(slow, 12),
        vacation_end_probability=visit,
    ).solve()


def compare():
    print("Packets at a node, and their delay in slots, with and without reserved capacity")
    print("load  visit  packets  without  delay  without  99th percentile  sent slowly")
    for load in (0.5, 0.9):
        for visit in (0.05, 0.3):
            shared, classic = node(load, visit, OWN), node(load, visit, 0)
            print(
                f"{load:4}  {visit:5}  {shared.system_size.mean():7.3f}  "
                f"{classic.system_size.mean():7.3f}  {shared.sojourn_time.mean():5.1f}  "
                f"{classic.sojourn_time.mean():7.1f}  {shared.sojourn_time.ppf(0.99):15}  "
                f"{shared.slow_share:11.3f}"
            )


def any_packet_length():
    lam, theta = sq.probabilities("lambda theta")
    found = sq.models.SlottedVacation(
        arrival_probability=lam,
        service=sq.DiscreteGeneral("B"),
        slow_service=sq.DiscreteGeneral("S"),
        vacation_end_probability=theta,
    ).solve()
    print("\nFor any laws, the mean time between visits:", found.vacation_period.mean())
    print("The mean backlog that a visit finds:", found.size_at_switch.mean())


if __name__ == "__main__":
    compare()
    any_packet_length()
