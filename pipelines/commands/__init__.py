"""What each command does. `pipelines.cli` parses the arguments."""
