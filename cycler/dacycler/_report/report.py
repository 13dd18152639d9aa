"""The call that writes the page, and the tables in it."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from ruamel.yaml import YAML

from dacycler._archive.setups import latest_setup
from dacycler._core.calendar import Calendar
from dacycler._core.errors import InputError
from dacycler._core.scores import summarise_leads
from dacycler._diagnosis.diagnose import ArchiveSource, comparison
from dacycler._diagnosis.study import Study
from dacycler._diagnosis.verdict import judge
from dacycler._export.export import writing
from dacycler._options.values import SECOND
from dacycler._report import charts
from dacycler._report.fields import MOST_VARIABLES, Field, frames_of
from dacycler._run.config_changes import stated

_MOST_STREAMS, _MOST_ROWS = 12, 30


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def report(
    archives: ArchiveSource | Sequence[ArchiveSource],
    output: str | os.PathLike[str],
    *,
    skip: int | None = None,
) -> Path:
    """Write one HTML page on an archive, replacing `output`, and return its path.

    With several archives it compares them all, and describes the first. The first `skip` cycles
    are left out of the verdict and the scores: by default, a sixth.
    """
    listed = (
        archives if isinstance(archives, Sequence) and not isinstance(archives, str) else [archives]
    )
    if not (studies := [Study(archive, skip) for archive in listed]):
        raise InputError("There is no archive to report on.")
    folder = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(
        loader=folder, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    pages.filters["cell"] = _cell
    with writing(output, [study.archive for study in studies]) as aside, charts.styled():
        parts = _describe(studies[0]) | _compare(studies)
        aside.write_text(pages.get_template("page.html").render(parts), "utf-8")
    return Path(output).absolute()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else ""
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def _compare(studies: Sequence[Study]) -> dict[str, Any]:
    names = [study.name for study in studies]
    names = names if len(set(names)) == len(names) else [study.archive.path for study in studies]
    parts: dict[str, Any] = {
        "verdicts": list(zip(names, map(judge, studies), strict=True)),
        "comparison": None,
    }
    if studies[1:]:
        found, rows = comparison(studies), []
        for score in found.score.to_numpy().tolist():
            compared = found.sel(score=score)
            label = charts.labelled(score, compared["units"].item())
            columns = (
                compared[key].to_numpy().tolist()
                for key in ("mean", "margin", "difference", "difference_margin")
            )
            for n, (mean, margin, change, change_margin) in enumerate(zip(*columns, strict=True)):
                outcome = (
                    "no clear difference"
                    if not abs(change) > change_margin
                    else "worse"
                    if change > 0
                    else "better"
                )
                against = [_interval(change, change_margin, "+"), outcome] if n else ["", ""]
                rows.append([label * (not n), names[n], _interval(mean, margin), *against])
        caption = (
            f"Means over the {found.attrs['cycles']:,} scored cycles in common, with 95% "
            "intervals that "
            "allow for correlation in time. Differences are paired by cycle. Lower is better."
        )
        table = Table(caption, ["Score", "Archive", "Mean", "Difference from the first", ""], rows)
        parts["comparison"] = table, charts.overlay(studies, names, str(found.score[0].item()))
    return parts


def _interval(value: float, margin: float, sign: str = "") -> str:
    return f"{value:{sign}.4g}" + f" ± {margin:.2g}" * math.isfinite(margin)


def _describe(study: Study) -> dict[str, Any]:
    calendar = Calendar(study.calendar)
    times = [
        calendar.text(int(study.series.time[cycle - 1]) * SECOND) for cycle in frames_of(study)
    ]
    fields = [Field(study, name) for name in study.variables[:MOST_VARIABLES]]
    maps = [field.pictures() for field in fields if not field.is_number]
    streams = study.streams[:_MOST_STREAMS]
    YAML().dump(stated(study.config), config := io.StringIO())
    return {
        "study": study,
        "span": (times[0], times[-1]),
        "left_out": [*study.variables[MOST_VARIABLES:], *study.streams[_MOST_STREAMS:]],
        "errors": [
            field.history() if field.is_number else charts.sawtooth(study, field.name)
            for field in fields
        ],
        "scores": [table for table in _scores(study) if table.rows],
        "streams": [
            (
                stream,
                _flags(study, stream),
                [charts.statistics(study, stream), charts.calibration(study, stream)],
            )
            for stream in streams
        ],
        "frames": [
            f"cycle {cycle}, {time}" for cycle, time in zip(frames_of(study), times, strict=True)
        ],
        "maps": [(heading, panels) for heading, panels, _ in maps],
        "profiles": [chart for *_, profiles in maps for chart in profiles]
        + list(_profiles(study, streams)),
        "scheme": charts.scheme_series(study),
        "timings": charts.timings(study),
        "provenance": [table for table in _provenance(study) if table.rows],
        "config": config.getvalue(),
    }


def _flags(study: Study, stream: str) -> str:
    counts = study.series["count"].sel(stream=stream).sum("time").to_series()
    return (
        ", ".join(f"{count:,} {flag}" for flag, count in counts.items() if count)
        or "no observations"
    )


def _profiles(study: Study, streams: Sequence[str]) -> Iterator[charts.Chart]:
    for name in streams:
        if (levels := study.departures[name].levels) is not None and len(levels) > 1:
            means, axis = levels.div(levels["count"], axis=0), str(levels.index.name)
            lines = {
                "bias": means.b,
                "RMS, background": means.bb**0.5,
                "RMS, analysis": means.aa**0.5,
            }
            vertical = {**study.record.arrays[f"observations/{name}/{axis}"].attrs, "name": axis}
            units, arrays = (
                study.units(name, of_stream=True),
                {k: line.to_numpy() for k, line in lines.items()},
            )
            yield charts.profile(
                f"Departures of {name}", units, levels.index.to_numpy(), vertical, arrays
            )


def _scores(study: Study) -> Iterator[Table]:
    kinds = [
        f"{stage}_{kind}"
        for kind in ("rmse", "spread")[not study.is_twin :]
        for stage in ("background", "analysis")
    ]
    means = study.scored[kinds].to_dataframe().groupby("variable").mean()
    rows = [
        [charts.labelled(variable, study.units(variable)), *means.loc[variable].to_numpy().tolist()]
        for variable in study.variables
    ]
    yield Table(
        "RMS of the state.",
        ["Variable", *(kind.replace("_", " ").replace("rmse", "error") for kind in kinds)],
        rows,
    )

    columns = {
        "stated_error": "observation error, stated",
        "observation_error": "observation error, estimated",
        "background_spread": "background spread",
        "background_error": "background error, estimated",
        "chi_square": "chi-square",
        "degrees_of_freedom": "degrees of freedom per cycle",
    } | {"crps": "CRPS"}
    columns = {key: label for key, label in columns.items() if key in study.summary}
    rows = [
        [
            charts.labelled(stream, study.units(stream, of_stream=True)),
            *(float(study.summary[k].sel(stream=stream)) for k in columns),
        ]
        for stream in study.streams
    ]
    yield Table(
        "Errors are estimated by the Desroziers method. Chi-square should be near 1.",
        ["Stream", *columns.values()],
        rows,
    )

    if "lead" in study.series:
        arrays = {str(name): array.to_numpy() for name, array in study.series.variables.items()}
        leads = summarise_leads(arrays, study.variables, study.streams, study.skip)
        rows = [
            [lead, *errors["variables"].values(), *errors["streams"].values()]
            for lead, errors in leads.items()
        ]
        against = "the truth" if study.is_twin else "the later analysis"
        yield Table(
            f"RMS error of longer forecasts, against {against} and the streams.",
            ["Lead", *study.variables, *study.streams],
            rows,
        )
    if "impact" in study.summary:
        rows = [
            [
                lead,
                name,
                *study.summary.impact[n, :, m].to_numpy().tolist(),
                float(study.summary.error_change[n, m]),
            ]
            for n, lead in enumerate(study.series.lead_time.to_numpy().tolist())
            for m, name in enumerate(study.variables)
        ]
        caption = (
            "What each stream does to a forecast's mean squared error (EFSO). Below 0, it helps."
        )
        yield Table(caption, ["Lead", "Variable", *study.streams, "measured total change"], rows)


def _provenance(study: Study) -> Iterator[Table]:
    attrs, files = study.record.attrs, study.provenance.files()
    rows = [
        [entry["cycle"], entry["event"], entry["at"], "; ".join(entry["details"])]
        for entry in attrs["history"]
    ]
    yield Table("History.", ["From cycle", "Event", "At", ""], rows[-_MOST_ROWS:])
    setup = latest_setup(study.provenance.store, study.record)
    rows = [
        [name, file["size"], file["sha256"][:16], ""]
        for name, file in (setup["inputs"] if setup else {}).items()
    ]
    rows += [
        [note.path, note.size, note.sha256[:16], note.fault]
        for note in sorted(files, key=lambda note: not note.fault)
    ]
    caption = f"Input files: {min(len(rows), _MOST_ROWS)} of {len(rows):,}."
    yield Table(caption, ["File", "Bytes", "SHA-256", ""], rows[:_MOST_ROWS])
    rows = [
        [part, ", ".join(f"{name}: {version}" for name, version in names.items())]
        for part, names in attrs["versions"].items()
    ]
    yield Table("Versions.", ["Of", ""], rows)
