"""Every example runs, and the quickstart agrees with its sources."""

import json
import runpy
import sys
from pathlib import Path

import brute_force
import pytest
import sympy

import symq as sq
from symq.chains.chain import core_of

EXAMPLES = Path(__file__).parents[1] / "examples"
CHECKED_BELOW = {"quickstart.py", "unreliable_variants.py"}


def run(name, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.mark.parametrize("name", sorted({p.name for p in EXAMPLES.glob("*.py")} - CHECKED_BELOW))
def test_an_example_runs_and_prints(name, monkeypatch, capsys):
    run(name, monkeypatch)
    assert capsys.readouterr().out.strip()


def test_the_notebook_runs_and_displays_mathematics():
    cells = json.loads((EXAMPLES / "tour.ipynb").read_text())["cells"]
    namespace, shown = {}, []
    for source in ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"):
        *statements, last = source.splitlines()
        exec("\n".join(statements), namespace)
        shown.append(eval(last, namespace))
    assert sum(bool(x._repr_latex_()) for x in shown if hasattr(x, "_repr_latex_")) >= 5
    assert namespace["verdict"].proved


def test_the_quickstart_agrees_with_the_dissertation_and_with_brute_force(monkeypatch, capsys):
    found = run("quickstart.py", monkeypatch)
    lam, mu_b, mu_v, theta, b1, b2 = (
        found[x] for x in ("lam", "mu_b", "mu_v", "theta", "b1", "b2")
    )
    # Table 3.2 of the dissertation, with the sums and products of the roots from Lemma 3.8.1.
    slow = (theta + lam) * b2 + (lam + b1) * (theta + lam + mu_v)
    busy_part = lam * (mu_b + b1 + b2 - lam) / (b1 * (mu_b - lam) - lam * (mu_b + b2))
    slow_part = lam * (b1 + b2 + theta + mu_v) / (theta * b2 + b1 * (theta + mu_v))
    first = -lam * ((lam + b1 + b2) * mu_v + mu_b * (theta + lam + mu_v)) / (mu_b * slow)
    second = lam**2 * mu_v / (mu_b * slow)
    printed = (busy_part + slow_part + (first + 2 * second) / (1 + first + second)) / lam
    assert sympy.cancel(found["sojourn"] - printed) == 0
    assert float(found["value"]) == pytest.approx(0.39824408015, rel=1e-10)
    assert "0.39824408014571948998178506375227686703096539162113" in capsys.readouterr().out


def test_the_variants_agree_with_brute_force(monkeypatch):
    found = run("unreliable_variants.py", monkeypatch)
    for chain in found["VARIANTS"].values():
        law = brute_force.stationary(
            core_of(chain).rule.function, core_of(chain).start, 300, found["VALUES"]
        )
        mean = sq.evaluate(chain.solve().level.mean(), found["VALUES"])
        assert float(mean) == pytest.approx(brute_force.expect(law, lambda n, *_: n), rel=1e-9)
