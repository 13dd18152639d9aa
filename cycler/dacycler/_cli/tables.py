"""Results as tables for a person to read."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 160)
_LISTED = 10


def show_status(status: dict[str, Any]) -> None:
    """Print the result of `Archive.status`."""
    latest = f", up to {status['time']}" if status["time"] else ""
    total = f" of {status['cycles_total']}" if status["cycles_total"] else ""
    _say(f"{status['cycles_done']}{total} cycles done{latest}.")
    rows = [
        [f"{name} {label}", f"{figures[before]:.4g}", f"{figures[after]:.4g}"]
        for group, label, before, after in (
            ("variables", "error against the truth", "background_rmse", "analysis_rmse"),
            ("streams", "withheld", "withheld_background_rms", "withheld_analysis_rms"),
            ("streams", "assimilated", "assimilated_background_rms", "assimilated_analysis_rms"),
            ("variables", "spread", "background_spread", "analysis_spread"),
        )
        for name, figures in status[group].items()
        if figures.get(before) is not None and figures.get(after) is not None
    ]
    if rows:
        _table(
            ["RMS over cycles {} to {}".format(*status["scored_cycles"]), "background", "analysis"],
            rows,
        )
    if scores := {
        k: {**v["variables"], **{f"{n} (observed)": x for n, x in v["streams"].items()}}
        for k, v in status["forecasts"].items()
    }:
        _table(
            ["Forecast error by lead", *next(iter(scores.values()))],
            (
                [lead, *(f"{x:.4g}" if x is not None else "" for x in errors.values())]
                for lead, errors in scores.items()
            ),
        )
    for name, stream in status["streams"].items():
        counts = ", ".join(f"{count:,} {flag}" for flag, count in stream["counts"].items())
        _say(f"{name}: {counts or 'no observations'}")
    for name, variable in status["variables"].items():
        if variable.get("corrections"):
            _say(f"{name}: {variable['corrections']:,} analysed values were put within the bounds.")
    files = status["files"]
    if files["resent_reports"]:
        _say(f"{files['resent_reports']:,} reports were sent again after their cycle.")
    if aside := files["set_aside"]:
        _say(f"{len(aside):,} of {files['read']:,} files were set aside. The last: {aside[-1]}")
    for entry in status["history"][1:][-_LISTED:]:
        _say(
            f"From cycle {entry['cycle']}, {entry['event']} at {entry['at']}: "
            f"{'; '.join(entry['details'])}"
        )
    _warn(status["warnings"])
    _say(f"The results are in {status['archive']}")


def show_verification(found: dict[str, Any]) -> None:
    """Print the result of `verify`."""
    faults, differences = found["faults"], found["differences"]
    for fault in faults[:_LISTED]:
        cycles = f"cycle {fault['first']}" + f" to cycle {fault['last']}" * (
            fault["last"] > fault["first"]
        )
        _say(f"Damaged, {cycles}: {fault['key']} {fault['fault']}.")
    if faults:
        more = f" --json lists the other {len(faults) - _LISTED}." * (len(faults) > _LISTED)
        _say(f"{found['archive']} has {len(faults)} fault(s), so nothing was recomputed.{more}")
        return
    _say(f"The stored data of {found['cycles_done']} cycles match their checksums.")
    if differences:
        _table(
            [
                "Array",
                "differs from",
                "first difference",
                "largest",
                "largest in",
                "stored RMS there",
            ],
            (
                [
                    difference["array"],
                    f"cycle {difference['first_cycle']}",
                    *(_size(difference[key]) for key in ("at_first", "largest")),
                    f"cycle {difference['largest_cycle']}",
                    _size(difference["typical"]),
                ]
                for difference in differences
            ),
        )
    for line in found["versions"]:
        _say(f"The software environment differs: {line}.")
    if found["recomputed"]:
        outcome = "they are identical" if found["identical"] else "they DIFFER"
        _say("Cycles {} to {} were recomputed, and {}.".format(*found["recomputed"], outcome))


def _size(value: float | None) -> str:
    return "not a number" if value is None else f"{value:.3g}"


def show_sweep(result: dict[str, Any]) -> None:
    """Print the result of `sweep`."""
    ranking, rows, notes = result["ranking"], [], []
    seeds, spread = len(ranking[0]["runs"]) > 1, ranking[0]["spread"] is not None
    for rank, row in enumerate(ranking, 1):
        scores = sorted(run["score"] for run in row["runs"] if run["score"] is not None)
        cells = [str(rank), *map(_plain, row["settings"].values())]
        if row["score"] is None:
            rows.append([*cells, "failed"])
        else:
            ends = [f"{scores[0]:.4g} to {scores[-1]:.4g}"] * seeds
            rows.append(
                [*cells, f"{row['score']:.4g}", *ends, *[f"{row['spread'] or 0:.4g}"] * spread]
            )
        said = [(run, run["failure"] or next(iter(run["warnings"]), "")) for run in row["runs"]]
        notes += [f"rank {rank}, seed {run['seed']}: {text}" for run, text in said if text][:1]
    score = "{of} {score}".format(**result).removeprefix("evidence ")
    _table(
        ["rank", *ranking[0]["settings"], score, *["by seed"] * seeds, *["spread"] * spread], rows
    )
    _warn(notes)
    if ranking[0]["score"] is not None:
        _say(f"The best is in {', '.join(run['archive'] for run in ranking[0]['runs'])}")


def describe_settings(settings: dict[str, Any]) -> str:
    """Format settings as they would be given to --set."""
    return " ".join(f"{key}={_plain(value)}" for key, value in settings.items())


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def show_check(found: dict[str, Any]) -> None:
    """Print the result of `check`."""
    kept = {"disk": "on disk", "memory": "in memory"}[found["storage"]]
    cycles = "{cycles_total:,}, from {first_analysis} to {last_analysis}".format(**found)
    rows = [
        [
            "cycles",
            cycles + (" ({cycles_done:,} done)".format(**found) * bool(found["cycles_done"])),
        ],
        ["ensemble", "{members} members of {unknowns:,} unknowns".format(**found)],
        *_variable_rows(found),
        *_stream_rows(found),
        ["memory", f"about {decimal(found['memory_bytes'])}, with the ensembles {kept}"],
        ["disk", f"about {decimal(found['disk_bytes'])} before compression"],
        ["archive", found["archive"]],
    ]
    for label, text in rows:
        _say(f"{label:20} {text}")
    _warn(found["warnings"])
    _say("The config is valid.")


def _variable_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    for name, dims in found["variables"].items():
        yield [f"variable {name}", ", ".join(f"{dim}: {size}" for dim, size in dims.items())]
        yield from ([f"  {key}", text] for key, text in found["grids"][name].items() if text)
    if found["understood"] or found["assumptions"]:
        yield ["model's files", ""]
        yield from _remark_rows(found)


def _stream_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    for name, stream in found["streams"].items():
        yield [
            f"stream {name}",
            "{observations:,} observations, {usable:,} usable".format(**stream),
        ]
        yield from (["  way" * (not n), step] for n, step in enumerate(stream["way"]))
        if stream["values"]:
            yield [
                "  values",
                "{:.6g} to {:.6g} ".format(*stream["values"]) + (stream["units"] or ""),
            ]
        yield from _remark_rows(stream)
        if lost := stream["lost"]:
            shares = ", ".join(f"{100 * share:.3g}% {flag}" for flag, share in lost.items())
            yield ["  would lose", f"{shares}, before any check against the background"]


def _remark_rows(part: dict[str, Any]) -> Iterator[list[str]]:
    yield from (["  understood", text] for text in part["understood"])
    yield from (["  ASSUMED", text] for text in part["assumptions"])


def show_observations(table: "pd.DataFrame") -> None:
    """Print a summary of the table that `obs` returns."""
    _say(f"{len(table):,} values, in the format {table.attrs['format']}.")
    if (times := table.time[table.time != ""]).size:
        _say(f"{'time':12} {times.min()} to {times.max()} ({table.attrs['calendar']})")
    if stations := table.station[table.station != ""].nunique():
        _say(f"{'stations':12} {stations:,}")
    for name, column in table.drop(columns=["value", "error"]).select_dtypes("number").items():
        if column.count():
            lacking = f", and {column.isna().sum():,} without" * int(column.hasnans)
            _say(f"{name:12} {column.min():.6g} to {column.max():.6g}{lacking}")
    rows = [
        [
            *(str(name), reports.units.iloc[0], f"{len(reports):,}"),
            *(
                f"{figure:.6g}"
                for figure in (reports.value.mean(), reports.value.min(), reports.value.max())
            ),
            f"{reports.error.median():.3g}" if reports.error.count() else "",
        ]
        for name, reports in table.groupby("variable", sort=False)
    ]
    if rows:
        _table(["variable", "units", "count", "mean", "min", "max", "median error"], rows)


def show_plugins(plugins: list[dict[str, Any]]) -> None:
    """Print a line for each plugin."""
    keys = ["kind", "name", "package", "summary"]
    _table(keys, ([plugin[key] for key in keys] for plugin in plugins))


def show_options(plugins: list[dict[str, Any]]) -> None:
    """Print each plugin with a table of its options."""
    for plugin in plugins:
        _say("{name} ({kind}, from {package} {version}): {summary}".format(**plugin))
        rows = [
            [
                name,
                "required" if option["required"] else json.dumps(option["default"]),
                option["help"],
            ]
            for name, option in plugin["options"].items()
        ]
        if rows:
            _table(["option", "default", "meaning"], rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*headings, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    console.print(table)


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        _say(f"Warning: {warning}", "bold yellow")


def _say(text: str, style: str | None = None) -> None:
    console.print(text, style=style, soft_wrap=True)
