"""Optimal inclusion probabilities for crossing domains, after Falorsi and Righi (2015)."""

from stratify.multiway.design import MultiwayDesign, design_multiway
from stratify.multiway.drawing import MultiwaySimulation, draw_multiway, simulate_multiway
from stratify.multiway.variance import multiway_cv

__all__ = [
    "MultiwayDesign",
    "MultiwaySimulation",
    "design_multiway",
    "draw_multiway",
    "multiway_cv",
    "simulate_multiway",
]
