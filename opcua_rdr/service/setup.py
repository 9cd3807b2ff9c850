"""All that one version of the model file asks of the service, checked and not yet started."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model, load_model
from opcua_rdr.service.output import Context, History, Output
from opcua_rdr.service.plugins import make_outputs
from opcua_rdr.service.settings import ServiceSettings, WebSettings, service_settings, web_settings
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ticks import SHORTEST_PERIOD


@dataclass(frozen=True, slots=True)
class Setup:
    model: Model
    settings: ServiceSettings
    web: WebSettings | None
    sources: Sources
    outputs: dict[str, Output]

    @property
    def history(self) -> History | None:
        return next((each for each in self.outputs.values() if isinstance(each, History)), None)


def read_setup(model_path: Path, context_for: Callable[[Model, str], Context]) -> Setup:
    model = load_model(model_path)
    return Setup(
        model=model,
        settings=service_settings(model),
        web=web_settings(model),
        sources=make_sources(model),
        outputs=make_outputs(model, partial(context_for, model)),
    )


def make_sources(model: Model) -> Sources:
    if model.window.period < SHORTEST_PERIOD:
        raise InputError(
            f"{model.path or 'model'}: window.period: live data cannot be sampled this fast. "
            f'Write "{1000 * SHORTEST_PERIOD:g}ms" or more.'
        )
    return Sources(model)
