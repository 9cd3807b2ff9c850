"""The folder that `reconcile` fills: all of its files are replaced together, or none is."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.result_rows import ResultRows
from opcua_rdr.records import Result


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder whose files move into `folder` when the block ends without an error."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".unfinished-", dir=folder) as name:
            yield Path(name)
            for file in sorted(Path(name).iterdir()):
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the results: {error.strerror}. Give --out a folder that you "
            "may write to, on a disk with room."
        ) from None


class ResultFiles(ExitStack):
    """A context manager that writes each result given to `add` to the CSV files in `folder`."""

    def __init__(self, folder: Path, model: Model) -> None:
        super().__init__()
        self._rows = ResultRows(model.variable_names, model.sensor_names, model.window.period)
        self._files = {}
        for table, header in self._rows.headers.items():
            file = (folder / f"{table}.csv").open("w", encoding="utf-8", newline="")
            self._files[table] = self.enter_context(file)
            file.write(header)

    def add(self, result: Result) -> None:
        for table, line in self._rows.lines(result).items():
            self._files[table].write(line)


def protect(inputs: Collection[Path], staging: Path) -> None:
    """Refuse to go on if a file begun in `staging` would take the place of one of the `inputs`."""
    for file in staging.iterdir():
        target = staging.parent / file.name
        if target.is_dir():
            raise InputError(f"{target}: a folder is in the way. Give --out another folder.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise InputError(
                f"{target}: the results would overwrite this input. Give --out another folder."
            )
