"""What the guards' findings add up to: nothing held, a few resources, or the whole run."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ddbp_spark.errors import a_few
from ddbp_spark.guards.findings import Finding

_SHOWN_PER_CHECK = 5


@dataclass
class Holds:
    """The findings of one command. If it was told to `accept` them, they hold nothing."""

    max_held_share: float
    accept: bool = False
    findings: list[Finding] = field(default_factory=list)
    judged: set[str] = field(default_factory=set)  # the resources that any guard looked at

    def add(self, findings: Iterable[Finding], judged: Iterable[str] = ()) -> None:
        self.findings += findings
        self.judged.update(judged)

    @property
    def resources(self) -> frozenset[str]:
        """The resources that stay at their last good state."""
        named = (each.resource for each in self.findings if each.resource is not None)
        return frozenset(() if self.accept else named)

    @property
    def stop_the_run(self) -> bool:
        """Whether nothing may be committed.

        Where many resources are at fault, the others are likely to be too, only less plainly.
        """
        if self.accept or not self.findings:
            return False
        if any(each.resource is None for each in self.findings) or self.judged <= self.resources:
            return True
        few = max(self.max_held_share * len(self.judged), 1) if self.max_held_share else 0
        return len(self.resources) > few

    def reasons(self) -> dict[str, str]:
        """Why each held resource is held."""
        reasons = defaultdict(list)
        for each in self.findings:
            if each.resource in self.resources:
                reasons[each.resource].append(f"{each.check}: {each.detail}")
        return {str(name): "; ".join(own) for name, own in sorted(reasons.items())}

    def lines(self, remedies: bool = True) -> list[str]:
        """For each check that failed: a few of its findings, and its remedies."""
        by_check = defaultdict(list)
        for each in self.findings:
            by_check[each.check].append(each)
        lines = []
        for check, found in by_check.items():
            shown, others = found[:_SHOWN_PER_CHECK], found[_SHOWN_PER_CHECK:]
            lines += [each.line for each in shown]
            if others:
                lines.append(f"{check}, likewise: {a_few([each.subject for each in others])}.")
            if remedies:
                lines += dict.fromkeys(each.remedy for each in found)
        return lines
