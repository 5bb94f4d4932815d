"""Simulated annealing: our method and the two published ones, on shared moment code."""
