"""Stratification, allocation and precision of survey designs."""
