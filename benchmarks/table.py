"""Printing results as the rows of a Markdown table."""


def row(*cells: object) -> None:
    """Print one row."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    """Print the titles of the columns, and the rule below them."""
    row(*cells)
    print("|---" * len(cells) + "|")


def at_least(work: str, measured: str, figure: float, target: float, unit: str = "x") -> None:
    """Print a figure beside the least that it should be. `unit` follows both numbers."""
    _beside_target(work, measured, figure, f"≥ {target:,g}", unit, is_met=figure >= target)


def at_most(work: str, measured: str, figure: float, target: float, unit: str = "x") -> None:
    """Print a figure beside the most that it should be. `unit` follows both numbers."""
    _beside_target(work, measured, figure, f"≤ {target:,g}", unit, is_met=figure <= target)


def _beside_target(
    work: str, measured: str, figure: float, target: str, unit: str, is_met: bool
) -> None:
    digits = ",.0f" if figure >= 100 else ".3g"
    verdict = "" if is_met else " MISSED"
    row(work, measured, f"{figure:{digits}}{unit}", f"{target}{unit}{verdict}")
