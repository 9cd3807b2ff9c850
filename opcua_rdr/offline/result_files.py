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
            staging = Path(name)
            yield staging
            check_replaceable(staging)
            for file in list(staging.iterdir()):
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the results: {error.strerror}. Give --out a folder that you "
            "may write to, on a disk with room."
        ) from None


def check_replaceable(staging: Path, inputs: Collection[Path] = ()) -> None:
    """Refuse to go on if a file begun in `staging` cannot take its place, or is one of `inputs`."""
    targets = (staging.parent / file.name for file in staging.iterdir())
    for target in filter(Path.exists, targets):
        if any(target.samefile(path) for path in inputs):
            raise InputError(
                f"{target}: the results would overwrite this input. Give --out another folder."
            )
        try:
            target.open("ab").close()  # fails on Windows while a spreadsheet shows the file
        except OSError as error:
            raise InputError(
                f"{target}: cannot be replaced: {error.strerror}. Close it if it is open, or give "
                "--out another folder."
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
