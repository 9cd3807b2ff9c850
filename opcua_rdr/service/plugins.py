"""Making the outputs that a model asks for, from the installed plugins."""

from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from urllib.parse import quote

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from opcua_rdr.service.logs import describe
from opcua_rdr.service.output import Context, Output

_GROUP = "opcua_rdr.outputs"


def make_outputs(model: Model, context_for: Callable[[str], Context]) -> dict[str, Output]:
    """An output for each `[outputs.<name>]`. Its plugin is `<name>`, unless `plugin` is given."""
    file = model.path or "model"
    tables = model.tables.get("outputs", {})
    if not isinstance(tables, Mapping):
        raise InputError(f"{file}: outputs: this should be a table. Write [outputs.historian].")
    outputs = {}
    for name, table in tables.items():
        place = f"{file}: outputs.{name}"
        if not isinstance(table, Mapping):
            raise InputError(f"{place}: this should be a table. Write [outputs.{name}].")
        settings = dict(table)
        plugin = _load(str(settings.pop("plugin", name)), place)
        outputs[name] = plugin(settings, context_for(name))
    return outputs


def model_folder(model: Model) -> Path:
    return (model.path.parent if model.path else Path()).absolute()


def output_folder(state_folder: Path, output: str) -> Path:
    return state_folder / "outputs" / quote(output, safe="").replace(".", "%2E")


def _load(plugin: str, place: str) -> Callable[[Mapping[str, Any], Context], Output]:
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
