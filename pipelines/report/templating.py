"""The one way from a template to a page. Everything is escaped, so users' text stays text."""

from contextlib import suppress
from functools import cache
from typing import Any

import jinja2

from pipelines.engine.places import without_folders
from pipelines.messages import findings
from pipelines.messages.templates import templates_of
from pipelines.report.narrow import with_cards
from stratify.core import cache_folders


def filled(template: str, **values: Any) -> str:
    """Return a page."""
    return with_cards(_templates().get_template(template).render(**values))


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Compiling takes longer than writing a page. A full disk only loses that gain."""

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _templates() -> jinja2.Environment:
    """Return the pages' templates, with their filters."""
    environment = templates_of("pipelines.report")
    if folder := next(cache_folders(), None):
        environment.bytecode_cache = _CompiledTemplates(str(folder))
    environment.filters |= {
        "percent": findings.percent,
        "percent_range": findings.percent_range,
        "amount": findings.amount,
        "figure": findings.figure,
        "without_folders": without_folders,
        "closest": findings.closest,
        "rounded": findings.rounded,
        "in_a_word": findings.in_a_word,
        "in_words": findings.in_words,
    }
    return environment
