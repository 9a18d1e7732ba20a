"""The receiver's findings on ``status``."""

from collections.abc import Iterable

from mmimo.blocks.base.block import Block
from mmimo.receiving.findings import Finding


def report_findings(block: Block, findings: Iterable[Finding]) -> None:
    for finding in findings:
        if finding.cause != "dead":  # the gatherer has named such a port at its first frame
            block.report(finding.event, "warning", finding.text, **finding.fields)
