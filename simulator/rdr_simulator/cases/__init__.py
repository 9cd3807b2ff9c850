"""The plants that ship with the product: model files in which each guess is the true value."""

from pathlib import Path

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model, load_model

_FOLDER = Path(__file__).parent


def case_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def case_path(name: str) -> Path:
    if name not in case_names():
        raise InputError(f"{name}: there is no such case. {did_you_mean(name, case_names())}")
    return _FOLDER / f"{name}.toml"


def load_case(name: str) -> Model:
    return load_model(case_path(name))


def true_plant(model: Model) -> Model:
    """A case may have a fuller model in truth/, for the simulator alone. Others are their own."""
    if model.path and model.path.parent == _FOLDER:
        fuller = _FOLDER / "truth" / model.path.name
        if fuller.exists():
            return load_model(fuller)
    return model
