"""Estimates and their standard errors, from a sample's responses."""

from stratify.estimation.totals import Estimate, estimate_totals

__all__ = ["Estimate", "estimate_totals"]
