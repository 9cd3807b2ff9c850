"""Making the outputs that a model asks for, from the installed plugins."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from urllib.parse import quote

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from opcua_rdr.service.logs import describe
from opcua_rdr.service.output import Command, Context, Health, History, Output

_Plugin = Callable[[Mapping[str, Any], Context], Output]

_GROUP = "opcua_rdr.outputs"
_NOT_RUNNING = "The service is not running."


def make_outputs(model: Model, context_for: Callable[[str], Context]) -> dict[str, Output]:
    """An output for each `[outputs.<name>]`. Its plugin is `<name>`, unless `plugin` is given."""
    return {name: plugin(table, context_for(name)) for name, plugin, table in _configured(model)}


def idle_outputs(model: Model, state_folder: Path) -> dict[str, Output]:
    """The outputs, with no service behind them."""

    def context_for(name: str) -> Context:
        return Context(
            model=model,
            folder=model_folder(model),
            state_folder=output_folder(state_folder, name),
            health=lambda: Health((_NOT_RUNNING,), None, 0),
            history=lambda: None,
            command=_refuse,
            name=name,
        )

    return make_outputs(model, context_for)


def with_historians_only(model: Model) -> Model:
    """The model without the outputs that are no `History`."""
    kept = {
        name: model.tables["outputs"][name]
        for name, plugin, _ in _configured(model)
        if isinstance(plugin, type) and issubclass(plugin, History)
    }
    return replace(model, tables={**model.tables, "outputs": kept})


def model_folder(model: Model) -> Path:
    return (model.path.parent if model.path else Path()).absolute()


def output_folder(state_folder: Path, output: str) -> Path:
    return state_folder / "outputs" / quote(output, safe="").replace(".", "%2E")


def _configured(model: Model) -> Iterator[tuple[str, _Plugin, dict[str, Any]]]:
    file = model.path or "model"
    tables = model.tables.get("outputs", {})
    if not isinstance(tables, Mapping):
        raise InputError(f"{file}: outputs: this should be a table. Write [outputs.historian].")
    for name, table in tables.items():
        place = f"{file}: outputs.{name}"
        if not isinstance(table, Mapping):
            raise InputError(f"{place}: this should be a table. Write [outputs.{name}].")
        settings = dict(table)
        yield name, _load(str(settings.pop("plugin", name)), place), settings


async def _refuse(command: Command, sensor: str, user: str) -> None:
    raise InputError(_NOT_RUNNING)


def _load(plugin: str, place: str) -> _Plugin:
    installed = entry_points(group=_GROUP)
    if plugin not in installed.names:
        raise InputError(
            f'{place}: no output plugin is named "{plugin}". '
            f"{did_you_mean(plugin, sorted(installed.names))} "
            'An output with a name of your own needs a key such as plugin = "historian".'
        )
    try:
        return installed[plugin].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f'{place}: the plugin "{plugin}" cannot be loaded: {describe(error)} Install it again.'
        ) from None
