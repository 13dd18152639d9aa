"""The commands. Each is a thin layer over a Python call, imported only when it is needed."""

import io
import json
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import dacycler
from dacycler._cli.signals import interruptible, stoppable
from dacycler._core.errors import DacyclerError, InputError, RunError

if TYPE_CHECKING:
    from dacycler._archive.reader import Archive

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML file.")]
ArchivePath = Annotated[str, typer.Argument(metavar="ARCHIVE", help="A Zarr archive.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a key, as in cycle.count=10."),
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="How many workers. By default, one per core.")
]
Accept = Annotated[
    bool, typer.Option("--accept-changes", help="Apply a changed config from the next cycle on.")
]
Skip = Annotated[
    int | None,
    typer.Option(min=0, help="Spin-up cycles left out of the scores. By default, a sixth."),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dacycler {dacycler.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Cycled data assimilation: forecast, observe, analyse, archive."""


@app.command()
def demo(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("dacycler-demo")) -> None:
    """Run a bundled experiment, and say where its results are."""
    with interruptible():
        _follow(dacycler.demo, folder)
    if sys.stdout.isatty():
        print(f"Open {(folder / 'demo.html').absolute()} in a browser to see them.")


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]")] = None,
) -> None:
    """Copy a commented example. With no name, list them."""
    if example is None:
        for name, summary in dacycler.examples().items():
            print(f"{name:22}{summary}")
    else:
        print(f"Copied. Run it with: dacycler run {dacycler.init(example, folder)}")


@app.command()
def check(
    config: ConfigPath, settings: Settings = None, accept: Accept = False, as_json: AsJson = False
) -> None:
    """Validate a config, open its inputs, and print what it needs."""
    from dacycler._cli.tables import show_check

    found = dacycler.check(config, overrides=_overrides(settings), accept_changes=accept)
    _show(found, show_check, as_json)


@app.command()
def run(
    config: ConfigPath, workers: Workers = None, settings: Settings = None, accept: Accept = False
) -> None:
    """Run the cycles. If the archive exists, resume from its last commit."""
    options = {"overrides": _overrides(settings), "workers": workers, "accept_changes": accept}
    with interruptible():
        _follow(dacycler.run, config, **options)


@app.command()
def serve(
    config: ConfigPath, workers: Workers = None, settings: Settings = None, accept: Accept = False
) -> None:
    """Run the cycles as a daemon, as time passes and observations arrive."""
    with stoppable() as stop:
        options = {"overrides": _overrides(settings), "workers": workers, "accept_changes": accept}
        _follow(dacycler.serve, config, stop=stop, **options)


@app.command()
def verify(
    archive: ArchivePath,
    first: Annotated[int | None, typer.Option(help="The first cycle to recompute.")] = None,
    last: Annotated[int | None, typer.Option(help="The last cycle to recompute.")] = None,
    recompute: Annotated[
        bool, typer.Option(help="Recompute the cycles, or only check the stored data.")
    ] = True,
    trust: Annotated[
        bool,
        typer.Option("--trust", help="Run the archive's commands and Python files without asking."),
    ] = False,
    inputs: Annotated[
        Path | None,
        typer.Option(help="The config's folder, for input files that the archive did not copy."),
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Check an archive's data, and recompute its cycles. Exit with 0 only if all is identical."""
    from dacycler._cli.tables import show_verification

    with interruptible("Interrupted."):
        found = dacycler.verify(
            archive,
            first=first,
            last=last,
            recompute=recompute,
            trust=trust or _ask,
            inputs=inputs,
            overrides=_overrides(settings),
        )
    _show(found, show_verification, as_json)
    raise typer.Exit(not found["identical"])


def _ask(code: list[str]) -> bool:
    if not sys.stdin.isatty():
        return False
    print("To recompute the cycles, this would be run:", *code, sep="\n  ", file=sys.stderr)
    return typer.confirm("Do you trust the archive?", err=True)


@app.command()
def rewind(
    archive: ArchivePath,
    cycle: Annotated[int, typer.Option(help="The last cycle to keep.", show_default=False)],
) -> None:
    """Go back to a cycle whose restart is kept, deleting later ones. The next run resumes there."""
    print(f"{dacycler.rewind(archive, cycle).path} now ends at cycle {cycle}.")


@app.command()
def branch(
    archive: ArchivePath,
    new: Annotated[str, typer.Argument(metavar="NEW", help="The archive to make.")],
    cycle: Annotated[int | None, typer.Option(help="By default, the latest.")] = None,
) -> None:
    """Copy an archive up to a cycle whose restart is kept, to continue with other settings."""
    made = dacycler.branch(archive, new, cycle=cycle)
    print(f"It has cycles up to {made.cycles_done}. To go on from there:")
    print(f"dacycler run CONFIG --set archive.path={shlex.quote(made.path)}")


@app.command()
def sweep(
    config: ConfigPath,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=A,B,C", help="Values to try. Seeds are averaged over."),
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="The folder of the archives.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(help="A variable or stream to rank by, or evidence.")
    ] = None,
    skip: Skip = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Runs at once.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run every combination of some values, and rank them. A repeated sweep resumes."""
    from dacycler._cli.progress import follow_sweep
    from dacycler._cli.tables import show_sweep

    values = _overrides(settings, lists=True)
    with interruptible(), follow_sweep():
        result = dacycler.sweep(config, values, output=output, by=by, skip=skip, workers=workers)
    _show(result, show_sweep, as_json)
    if result["ranking"][0]["score"] is None:
        raise RunError("No combination has a score.")


@app.command()
def lyapunov(
    config: ConfigPath,
    count: Annotated[
        int | None, typer.Option(help="How many exponents. By default, up to 40.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Print the leading Lyapunov exponents of a config's model, per day."""
    with interruptible("Interrupted."):
        found = dacycler.lyapunov(config, count, overrides=_overrides(settings))
    print(found.to_pandas().to_string(float_format="{:.4g}".format))


@app.command()
def status(archive: ArchivePath, as_json: AsJson = False, skip: Skip = None) -> None:
    """Print an archive's progress and scores."""
    from dacycler._cli.tables import show_status

    _show(dacycler.open(archive).status(skip), show_status, as_json)


@app.command()
def report(
    archives: Annotated[
        list[str], typer.Argument(metavar="ARCHIVE...", help="An archive, or several to compare.")
    ],
    output: Output,
    skip: Skip = None,
) -> None:
    """Write one HTML page: a verdict on a run, with its charts and maps."""
    print(f"Wrote {dacycler.report(archives, output, skip=skip)}")


@app.command()
def export(
    archive: ArchivePath,
    output: Output,
    form: Annotated[
        str | None, typer.Option("--format", help="netcdf; or for observations csv, obs_seq, ioda.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="One group, such as analysis/members.")] = None,
    cycle: Annotated[int | None, typer.Option(help="Only this cycle.")] = None,
) -> None:
    """Write an archive's fields as CF netCDF, or its observations with their feedback."""
    print(f"Wrote {dacycler.export(archive, output, format=form, group=group, cycle=cycle)}")


@app.command()
def obs(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Observations, in any format.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a row for each value.")] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the reader, or its type."),
    ] = None,
) -> None:
    """Detect the format of an observation file, and summarise it."""
    from dacycler._cli.tables import show_observations
    from dacycler._core.text import write_table

    table = dacycler.obs(path, options=_overrides(settings))
    if as_csv:
        write_table(table, sys.stdout)
    else:
        show_observations(table)


@app.command()
def plugins(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None, as_json: AsJson = False
) -> None:
    """List the plugins with their packages, or one plugin's options."""
    from dacycler._cli.tables import show_options, show_plugins

    _show(dacycler.plugins(name), show_options if name else show_plugins, as_json)


@app.command()
def new_plugin(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    kind: Annotated[
        str, typer.Option(help="Such as reader, operator, filter or scheme.")
    ] = "model",
) -> None:
    """Write the package NAME/: a working plugin, with tests and an example."""
    print(f"Wrote {dacycler.new_plugin(name, kind=kind)}. Its README.md says how to go on.")


def _show(result: Any, as_table: Callable[[Any], None], as_json: bool) -> None:
    if as_json:
        print(json.dumps(result, indent=1))
    else:
        as_table(result)


def _overrides(settings: Sequence[str] | None, *, lists: bool = False) -> dict[str, Any]:
    from dacycler._config.yamlfile import parse_yaml

    overrides = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or not key:
            raise InputError(f"--set {setting}: write it as KEY=VALUE, as in cycle.count=10.")
        # A path or a glob may start with a character that means something else in YAML.
        literal = key.endswith((".path", "time_format")) and text[:1] not in "'\""
        if literal:
            overrides[key] = text.split(",") if lists else text
        else:
            text = f"[{text}]" if lists else text
            overrides[key] = parse_yaml(text, f"--set {key}", lines=False)[0]
    return overrides


def _follow(call: Callable[..., "Archive"], *arguments: Any, **options: Any) -> None:
    """Run cycles with a progress bar on a terminal, and with JSON lines otherwise."""
    from dacycler._cli.progress import follow_as_json, follow_on_terminal

    follow = follow_on_terminal if sys.stdout.isatty() else follow_as_json
    follow(lambda observers: call(*arguments, observers=observers, **options))


def main() -> None:
    """Run the command line. Exit with 0 when done, 2 for bad input, and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # The terminal may know only ASCII.
    try:
        app(prog_name="dacycler")
    except (DacyclerError, MemoryError) as error:
        from dacycler._cli.progress import report_failure

        report_failure(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
