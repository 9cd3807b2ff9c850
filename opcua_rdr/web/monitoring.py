"""What a monitoring system asks for: `/health`, and `/metrics` for Prometheus."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client import PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from opcua_rdr.records import Status
from opcua_rdr.service.counts import OutputCounts
from opcua_rdr.service.output import Step
from opcua_rdr.service.service import Service

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
_SENSOR_STATUSES = [each for each in Status if each not in (Status.ESTIMATED, Status.UNOBSERVABLE)]


async def health(request: Request) -> Response:
    """About the service alone: one that reports a faulty sensor is doing its job."""
    found = request.app.state.service.health()
    content = {
        "healthy": not found.problems,
        "problems": found.problems,
        "last_step": found.last_step and found.last_step.isoformat(),
        "missed_ticks": found.missed_ticks,
    }
    return JSONResponse(content, 503 if found.problems else 200, {"Cache-Control": "no-store"})


async def metrics(request: Request) -> Response:
    text = generate_latest(_Metrics(request.app.state.service))
    return Response(text, media_type=_PROMETHEUS_TEXT)


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        yield from _of_service(self._service)
        yield from _of_outputs(self._service.counts().outputs)
        if self._service.latest:
            yield from _of_step(self._service.latest)
        yield from PROCESS_COLLECTOR.collect()


def _of_service(service: Service) -> Iterator[Metric]:
    found, counts = service.health(), service.counts()
    model = GaugeMetricFamily("rdr_model_info", "The model in use.", labels=["plant", "version"])
    model.add_metric([service.model.name, service.model.version], 1)
    yield model
    yield GaugeMetricFamily("rdr_healthy", "1 if /health lists no problem.", not found.problems)
    yield GaugeMetricFamily(
        "rdr_step_duration_seconds", "How long the last step took.", counts.last_step_seconds
    )
    yield GaugeMetricFamily("rdr_queue_bytes", "Steps waiting on disk.", counts.queue_bytes)
    counters = {
        "rdr_steps": ("Steps published.", counts.steps),
        "rdr_failed_steps": ("Steps that raised an error or were overdue.", counts.failed_steps),
        "rdr_missed_ticks": ("Ticks that had no step.", found.missed_ticks),
        "rdr_clock_steps": ("Times that the machine's clock was set.", counts.clock_steps),
        "rdr_refused_reloads": ("Reloads that kept the old model.", counts.refused_reloads),
        "rdr_disk_failures": ("Failed writes of the queue or the state.", counts.disk_failures),
    }
    for name, (meaning, value) in counters.items():
        yield CounterMetricFamily(name, meaning, value)


def _of_outputs(outputs: tuple[OutputCounts, ...]) -> Iterator[Metric]:
    label = ["output"]
    yield _filled(
        GaugeMetricFamily("rdr_output_up", "1 if the output works.", labels=label),
        {each.name: each.working for each in outputs},
    )
    yield _filled(
        GaugeMetricFamily("rdr_output_waiting_steps", "Steps not yet delivered.", labels=label),
        {each.name: each.waiting_steps for each in outputs},
    )
    yield _filled(
        CounterMetricFamily("rdr_output_lost_steps", "Steps never delivered.", labels=label),
        {each.name: each.lost_steps for each in outputs},
    )
    yield _filled(
        CounterMetricFamily("rdr_output_failures", "Failed starts and writes.", labels=label),
        {each.name: each.failures for each in outputs},
    )


def _of_step(step: Step) -> Iterator[Metric]:
    result = step.result
    yield GaugeMetricFamily(
        "rdr_last_step_timestamp_seconds", "The last step's time.", result.time.timestamp()
    )
    yield GaugeMetricFamily("rdr_source_up", "1 if a source delivers.", step.source_connected)
    yield GaugeMetricFamily("rdr_leaks", "Leaks that last.", len(result.leaks))
    yield GaugeMetricFamily("rdr_imbalances", "Imbalances that last.", len(result.imbalances))
    sensors = Counter(result.sensor_status)
    yield _filled(
        GaugeMetricFamily("rdr_sensors", "Sensors by status.", labels=["status"]),
        {status.value: sensors[status] for status in _SENSOR_STATUSES},
    )


def _filled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, int]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
