"""What we take from other libraries stays quiet, and says so when it changes."""

import os
import subprocess
import sys

import numba.core.options
import numpy as np
import pytest
import scipy.optimize

from stratify.core import highs, jit

# HiGHS 1.12 prints a line of its own while it solves this problem.
CHATTY = """
import numpy as np, stratify
rng = np.random.default_rng(4)
means = rng.lognormal(2, 1, (8, 3))
sizes = rng.integers(20, 500, 8)
variances = (means * rng.uniform(0.2, 2, (8, 3))) ** 2
strata = stratify.Strata(list("abc"), sizes, means, variances, costs=rng.uniform(1, 3, 8))
print("before")
stratify.allocate_budget(strata, dict.fromkeys("abc", 0.05), 300)
print("after")
"""


def test_highs_prints_nothing():
    done = subprocess.run([sys.executable, "-c", CHATTY], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("before\nafter\n", "")


def test_what_others_print_while_highs_works_is_kept(monkeypatch, capfd):
    def solve():
        os.write(1, b"one\nHighsMipSolverData::anything();\ntwo\n")
        raise KeyError

    monkeypatch.setattr(scipy.optimize, "milp", solve)
    with pytest.raises(KeyError):
        highs.milp()
    os.write(1, b"three\n")
    assert capfd.readouterr().out == "one\ntwo\nthree\n"


def total(values):
    return values[0] + values[1]


@pytest.mark.filterwarnings("error")
def test_numba_has_its_undocumented_options_or_we_do_without(monkeypatch):
    assert jit.hot_kernel(total).dispatcher.targetoptions["_nrt"] is False
    monkeypatch.delattr(numba.core.options.DefaultOptions, "_nrt")
    with pytest.warns(RuntimeWarning, match="lacks the options _nrt, so .* slower"):
        kernel = jit.hot_kernel(total).dispatcher
    monkeypatch.undo()
    assert "_nrt" not in kernel.targetoptions and kernel(np.array([1.0, 2.0])) == 3
