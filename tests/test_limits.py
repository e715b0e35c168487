"""Input past a limit of size is refused, and text is parsed or refused, but never run."""

import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_oversized_input_is_refused_under_a_cap_on_memory():
    script = Path(__file__).with_name("oversized.py")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr


@settings(max_examples=300)
@given(st.text(max_size=12) | st.text("λμβΩς_ab1² ,'\\{}$é", max_size=8))
def test_names_give_symbols_that_their_own_names_find_again(text):
    try:
        symbols = sq.rates(text)
    except sq.ModelError:
        return
    for symbol in symbols if isinstance(symbols, tuple) else [symbols]:
        assert sq.rates(symbol.name) == symbol
        assert sq.subs(symbol, {symbol.name: 2}) == 2
        printed = sq.latex(symbol)
        assert printed.isascii() and printed.count("{") == printed.count("}")
