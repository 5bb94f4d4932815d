"""Drawing a sample from strata, and measuring a method by repeated draws."""

from stratify.estimation import Estimate, estimate_totals  # public here too
from stratify.selection.points import Points
from stratify.selection.sample import Sample, draw_sample
from stratify.selection.selector import METHODS
from stratify.selection.simulation import Simulation, simulate_draws
from stratify.selection.spread import balance_index

__all__ = [
    "METHODS",
    "Estimate",
    "Points",
    "Sample",
    "Simulation",
    "balance_index",
    "draw_sample",
    "estimate_totals",
    "simulate_draws",
]
