"""The daemon's HTTP endpoints: /health, and /metrics for Prometheus."""

import contextlib
import json
import socket
import socketserver
import threading
from collections.abc import Iterator, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dacycler._config.serving import HttpOptions
from dacycler._core.log import log
from dacycler._core.scores import STREAM_SCORES
from dacycler._options.values import SECOND
from dacycler._serve.state import Phase, State

_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class _Metrics(Collector):
    def __init__(self, state: State) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        state, scores = self._state, self._state.scores
        for name, text, value in (
            ("healthy", "1 unless the daemon is held, retrying or hung.", state.healthy),
            ("cycles_done", "Cycles in the archive.", state.cycles_done),
            ("lag_seconds", "Time since the cutoff of the next cycle.", state.lag),
            ("analysis_timestamp_seconds", "Latest analysis time.", state.analysis_time / SECOND),
            ("faults_total", "Tries that have failed.", state.faults),
        ):
            yield _family(name, text, "", {(): value})
        phases = {phase: phase == state.phase for phase in get_args(Phase)}
        yield _family("state", "1 for the daemon's current state.", "state", phases)
        yield _family(
            "step_seconds",
            "Time that each step took in the latest cycle.",
            "step",
            scores.get("seconds", {}),
        )
        yield _family(
            "stream_missing", "1 if the latest cycle lacked the stream.", "stream", state.missing
        )
        yield _family(
            "observations_total",
            "Observations by quality control flag.",
            "stream flag",
            state.observations,
        )
        yield _family("files_total", "Files read or set aside.", "stream outcome", state.files)
        yield _family(
            "resent_total", "Reports sent again after their cycle.", "stream", state.resent
        )
        spreads = {
            (name, stage): figures.get(f"{stage}_spread")
            for name, figures in scores.get("variables", {}).items()
            for stage in ("background", "analysis")
        }
        yield _family("spread", "RMS spread in the latest cycle.", "variable stage", spreads)
        for moment in ("bias", "rms"):
            departures = {
                (name, *score.split("_")[:2]): figures.get(score)
                for name, figures in scores.get("streams", {}).items()
                for score in STREAM_SCORES
                if score.endswith(moment)
            }
            text = "Statistic of O-B or O-A in the latest cycle."
            yield _family(f"departure_{moment}", text, "stream flag stage", departures)


def _family(name: str, text: str, labels: str, values: Mapping[Any, Any]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"dacycler_{name}", text, labels=labels.split())
    for key, value in list(values.items()):
        if value is not None:
            family.add_metric([key] if isinstance(key, str) else key, value)
    return family


@contextlib.contextmanager
def listening(options: HttpOptions, state: State) -> Iterator[None]:
    """Answer requests, on threads of their own."""
    registry = CollectorRegistry()
    registry.register(_Metrics(state))
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = 404, "text/plain", b"There are /health and /metrics.\n"
            if (path := self.path.partition("?")[0]) == "/metrics":
                status, kind, body = 200, _FORMAT, generate_latest(registry)
            elif path == "/health":
                summary = state.summary()
                status, kind = 200 if summary["healthy"] else 503, "application/json"
                body = json.dumps(summary).encode()
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            with contextlib.suppress(ConnectionError):
                self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Requests are not logged."""

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
        allow_reuse_address = daemon_threads = True

    try:
        server = Server((options.host, options.port), Handler)
    except OSError as error:
        raise options.fault(f"cannot listen on {options.host}:{options.port}: {error}.") from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        log.info("listening", host=options.host, port=server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()
