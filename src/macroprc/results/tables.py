"""Results as CSV tables."""

import csv
import io
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from macroprc.results.caveats import Caveats, caveats_in

if TYPE_CHECKING:
    from xarray import Dataset


_SIDE_AXES = {"synapse", "age"}  # these never set the rows


def csv_bytes(
    header: Sequence[str], rows: Iterable[Sequence[Any]], caveats: Caveats | None = None
) -> bytes:
    """A CSV file, in which each caveat is a last column, so that any of its rows carries it.

    Text that a spreadsheet would run gets a leading quote; a gap stays empty.
    """

    def inert(cell: Any) -> Any:
        if isinstance(cell, str):
            return f"'{cell}" if cell.lstrip()[:1] in tuple("=+-@") else cell
        return cell if cell == cell else ""

    text, caveats = io.StringIO(), caveats or {}
    lines = [*header, *caveats], *([*row, *caveats.values()] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(map(inert, line) for line in lines)
    return text.getvalue().encode()


def table_bytes(result: "Dataset") -> bytes:
    """A row for each point of the main curves. Each synapse gets columns of its own."""
    import xarray as xr

    axes = {name: set(variable.dims) for name, variable in result.data_vars.items()}
    main = max(
        (
            variable.dims
            for variable in result.data_vars.values()
            if _SIDE_AXES.isdisjoint(variable.dims)
        ),
        key=lambda dims: (len(dims), sum(own <= set(dims) for own in axes.values())),
        default=tuple(result.dims),
    )
    columns = {axis: result[axis] for axis in main}
    for name, own in axes.items():
        if own <= set(main):
            columns[name] = result[name]
        elif own - {"synapse"} <= set(main):
            for label in result["synapse"].values:
                columns[f"{name} {label}"] = result[name].sel(synapse=label, drop=True)
    if left_out := [str(name) for name, own in axes.items() if own - {"synapse", *main}]:
        warnings.warn(
            f"a table has no place for {', '.join(left_out)}; a .nc file holds all", stacklevel=3
        )
    spread = (
        column.transpose(*main).values.ravel().tolist()
        for column in xr.broadcast(*columns.values())
    )
    return csv_bytes(list(map(str, columns)), zip(*spread, strict=True), caveats_in([result.attrs]))
