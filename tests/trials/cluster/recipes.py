"""Reads the settings out of docs/cluster.md, so that the trial runs what the page shows."""

import re
import shlex
from string import Template

from tests.support import ROOT

_BLOCK = re.compile(r"^```\w+\n(?:#|<!--) (.+?)(?: -->)?\n(.*?)^```", re.M | re.S)


class Recipe:
    """One section of the page. A block goes by the comment on its first line."""

    def __init__(self, heading, values):
        page = (ROOT / "docs" / "cluster.md").read_text()
        section = page.split(f"\n## {heading}\n")[1].partition("\n## ")[0]
        self.blocks = {
            name: Template(text).substitute(values) for name, text in _BLOCK.findall(section)
        }

    def command(self, name):
        return shlex.split(self.blocks[name].replace("\\\n", ""))

    def variables(self, name):
        return dict(word.split("=", 1) for word in self.command(name) if word != "export")
