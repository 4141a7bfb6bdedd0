"""Sentences on what changed in one gene: its total, leading isoform, protein and events."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayestx.annotation.products import Product, describe_switch
from bayestx.core.arrays import Float64s
from bayestx.report.comparisons import CALL_QVALUE, Comparison, Tested

MOST_EVENTS = 3  # of one gene; the table has the rest


class Switch(NamedTuple):
    """The isoforms whose shares of the gene fall and rise most."""

    falling: str
    rising: str


def _shares(comparison: Comparison) -> tuple[Float64s, Float64s] | None:
    """Each tested isoform's share in the reference and in the test, if those are conditions."""
    numbers = comparison.levels["usage"].numbers
    before = numbers.get(f"mean_{comparison.reference}")
    after = numbers.get(f"mean_{comparison.test}")
    return None if before is None or after is None else (before, after)


def find_switch(comparison: Comparison, isoforms: Sequence[str]) -> Switch | None:
    """None unless some isoform's usage was called."""
    usage = comparison.levels.get("usage")
    if not usage or usage.change is None:
        return None
    rows = usage.rows_of(isoforms)
    if not any(usage.numbers["qvalue"][row] <= CALL_QVALUE for row in rows.values()):
        return None
    shares = _shares(comparison)
    gain = np.nan_to_num(shares[1] - shares[0]) if shares else usage.change
    ordered = sorted(rows, key=lambda name: gain[rows[name]])
    falling = ordered[0]
    rising = ordered[-1]
    return Switch(falling, rising) if gain[rows[falling]] < 0 < gain[rows[rising]] else None


def describe_total(comparison: Comparison, gene: str) -> list[str]:
    tested = comparison.levels.get("genes")
    if not tested or gene not in tested.genes:
        return []
    row = tested.genes.index(gene)
    qvalue = tested.numbers["qvalue"][row]
    if qvalue > CALL_QVALUE:
        return [f"No change is called in the gene's total (q = {qvalue:.2g})."]
    if tested.change is None:
        return [f"The gene's total differs (q = {qvalue:.2g})."]
    change = tested.change[row]
    direction = "up" if change > 0 else "down"
    return [f"The gene's total is {direction} {2 ** abs(change):,.1f}-fold (q = {qvalue:.2g})."]


def describe_usage(
    comparison: Comparison, switch: Switch, products: Mapping[str, Product]
) -> list[str]:
    falling, rising = switch
    if shares := _shares(comparison):
        rows = comparison.levels["usage"].rows_of(switch)
        falling, rising = (
            f"{name} ({shares[0][rows[name]]:.0%} → {shares[1][rows[name]]:.0%})" for name in switch
        )
    sentences = [f"Usage moves from {falling} to {rising}."]
    if switch.falling in products and switch.rising in products:
        sentences.append(describe_switch(products[switch.falling], products[switch.rising]))
    return sentences


def called_events(comparison: Comparison, gene: str) -> list[int]:
    """The rows of the gene's surest events."""
    tested = comparison.levels.get("events")
    genes = tested.genes[: np.count_nonzero(tested.called)] if tested else []
    return [row for row, other in enumerate(genes) if other == gene][:MOST_EVENTS]


def describe_event(tested: Tested, row: int) -> str:
    kind = tested.texts["type"][row].replace("_", " ").capitalize()
    qvalue = tested.numbers["qvalue"][row]
    if tested.change is None:
        return f"{kind}: inclusion differs (q = {qvalue:.2g})."
    return (
        f"{kind}: inclusion changes by {100 * tested.change[row]:+.0f} points (q = {qvalue:.2g})."
    )
