"""The config: its keys, and reading it into typed objects."""

from pipelines.config.loading import load_config
from pipelines.config.schema import Config

__all__ = ["Config", "load_config"]
