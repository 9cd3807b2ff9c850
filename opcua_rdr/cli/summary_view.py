"""The closing summary of `reconcile`."""

from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from opcua_rdr.offline.summary import Finding, Summary

_MOST_FINDINGS = 15
_MOST_NAMES = 5
_FEW_SAMPLES = 40  # too few to judge a share by
_POOR_BALANCE = 0.8  # where 0.95 is expected


def show_summary(summary: Summary, folder: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    findings = summary.findings
    lasting = [finding for finding in findings if finding.until is None]
    ended = [finding for finding in findings if finding.until is not None]
    for title, group in (("Wrong at the end", lasting), ("Wrong earlier", ended)):
        if group:
            console.print(f"\n{title} (times in UTC)", style="bold")
        for finding in group[:_MOST_FINDINGS]:
            console.print(_headline(finding), soft_wrap=True)
            console.print(Padding(Text(finding.event.message), (0, 0, 0, 4), expand=False))
        if len(group) > _MOST_FINDINGS:
            console.print(f"... and {len(group) - _MOST_FINDINGS:,} more, in events.csv.")
    console.print()
    if not findings:
        console.print("No fault, leak or imbalance was reported.")
    where = f"The results are in {folder}. Open {folder / 'report.html'} to see them."
    for remark in (*_remarks(summary), where):
        console.print(remark, soft_wrap=True)


def _headline(finding: Finding) -> Text:
    when = f"from {finding.since:%Y-%m-%d %H:%M:%S}"
    if finding.until:
        when += f" to {finding.until:%Y-%m-%d %H:%M:%S}"
    if finding.earlier:
        when += f", the last of {finding.earlier + 1:,}"
    what = f"{finding.event.source}: {finding.event.kind}"
    return Text.assemble("  ", (what, "bold" if finding.until else "bold yellow"), f", {when}")


def _remarks(summary: Summary) -> Iterator[str]:
    if summary.unsolved:
        yield (
            f"{summary.unsolved:,} of {summary.samples:,} samples could not be solved, and are "
            "empty. Check the model's equations, bounds and guesses."
        )
    if summary.tested >= _FEW_SAMPLES:
        share = summary.balanced / summary.tested
        advice = " Check the sigmas and the balances." if share < _POOR_BALANCE else ""
        yield f"The balances close in {share:.0%} of the samples; a sound plant gives 95%.{advice}"
    elif not summary.tested and not summary.unsolved:
        yield "No reading could be checked against another: `opcua-rdr check` shows why."
    if summary.outliers:
        most = summary.outliers.most_common(_MOST_NAMES)
        names = ", ".join(f"{name} ({count:,})" for name, count in most)
        yield f"Outliers: {summary.outliers.total():,}, the most in {names}."
    if unknown := summary.unobservable:
        more = ", ..." if len(unknown) > _MOST_NAMES else "."
        yield f"The readings do not fix {', '.join(unknown[:_MOST_NAMES])}{more}"
