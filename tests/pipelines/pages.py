"""Checks of a report's pages, as text and in a browser."""

import base64
import os
import subprocess
import tempfile
from html.parser import HTMLParser
from xml.etree import ElementTree

from tests.pipelines.support import need


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def assert_sound(path):
    """Assert that a page is small and self-contained, with live links and described images."""
    assert path.stat().st_size < 3_000_000
    page = Page(path.read_text(encoding="utf-8"))
    for tag, attributes in page.tags:
        assert tag not in ("script", "iframe", "object")
        if tag == "a":
            assert (path.parent / attributes["href"]).is_file()
        elif tag == "img":
            kind, content = attributes["src"].split(";base64,")
            assert len(attributes["alt"]) > 20
            if kind == "data:image/svg+xml":
                assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")
            else:
                assert base64.b64decode(content).startswith(b"\x89PNG")
    return page


def assert_opens_cleanly(path):
    """Load a page in Chromium. Its content policy makes any request an error in the console."""
    need("chromium")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr"),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = ["chromium", *flags, f"--user-data-dir={profile}", path.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "default-src 'none'" in done.stdout and "Provenance" in done.stdout
    assert "CONSOLE" not in done.stderr, done.stderr
