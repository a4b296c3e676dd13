"""For commands that write several files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pinchloop.commands.common import check_output
from pinchloop.controller.inputs.errors import printable


@contextmanager
def drafted(path: Path, force: bool, *inputs: Path) -> Iterator[Path]:
    """A stand-in for `path`. What is written there and beside it takes its place only once all is whole."""
    check_output(path, force, *inputs)
    with TemporaryDirectory(prefix=".draft-", dir=path.parent) as folder:
        yield Path(folder, path.name)
        names = sorted((draft.name for draft in Path(folder).iterdir()), key=lambda name: (name != path.name, name))
        for name in names:
            check_output(path.with_name(name), force, *inputs)
        for name in names:
            Path(folder, name).replace(path.with_name(name))
            print(printable(path.with_name(name), 4096))
