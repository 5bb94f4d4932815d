"""Configs, the task graph, run folders, reports and the command line."""
