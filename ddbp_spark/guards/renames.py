"""An old name may lose its bookings to a new one, if the config says that it was renamed."""

from collections.abc import Mapping

from ddbp_spark.config.predecessors import first_names
from ddbp_spark.guards.findings import CANCELLED_SHARE, FRESHNESS, VANISHED, VOLUME, Finding

# Its rows were moved, or cancelled and booked again, or it takes no more.
_SIGNS = (VANISHED, VOLUME, CANCELLED_SHARE, FRESHNESS)


def may_explain(finding: Finding, predecessors: Mapping[str, str]) -> bool:
    """Whether the finding is what a change of name would look like."""
    return finding.check in _SIGNS and finding.resource in predecessors.values()


def unexplained(
    findings: list[Finding], of_lines: list[Finding], predecessors: Mapping[str, str]
) -> list[Finding]:
    """Those of the findings that stand: an old name's do if its whole line is at fault too.

    `of_lines` are the findings on each line's names, summed under the first.
    """
    lines, at_fault = first_names(predecessors), {each.resource for each in of_lines}
    return [
        each
        for each in findings
        if not may_explain(each, predecessors) or lines[str(each.resource)] in at_fault
    ]
