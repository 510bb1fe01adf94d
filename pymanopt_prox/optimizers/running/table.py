"""The table that a run prints at full verbosity."""

from pymanopt.tools import printer

HEADINGS = {
    "gradient_norm": "Gradient norm",
    "gradient_mapping_norm": "Gradient mapping",
    "step_size": "Step size",
}


class Table:
    """Prints its header when built, and then a row for each iterate."""

    def __init__(self, measures: list[str]) -> None:
        columns = [("Iteration", "d"), ("Cost", "+.16e")]
        columns += [(HEADINGS[measure], "s") for measure in measures]
        self._printer = printer.ColumnPrinter(
            columns=columns,
            placeholder_values=[0, 0.0, *[_cell(0.0)] * len(measures)],
        )
        self._printer.print_header()

    def print_row(
        self, iteration: int, cost: float, measures: list[float | None]
    ) -> None:
        """Print one iterate, with a dash for a measure that it lacks."""
        self._printer.print_row([iteration, cost, *map(_cell, measures)])


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.8e}"
