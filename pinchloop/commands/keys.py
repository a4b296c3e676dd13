"""pinchloop keys"""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where the keys go.")] = Path("keys"),
    add: Annotated[
        list[str] | None, typer.Option("--add", metavar="NAME", help="Also allow a client on another machine.")
    ] = None,
) -> None:
    """Make the CURVE keys that let the daemon serve other machines. Keys that exist are kept."""
    from pinchloop.controller.net.keys import add_client, make_keys

    if make_keys(folder):
        print(f'Made keys in {folder}. In the rig file, under [network], set keys = "{folder.absolute()}"')
    elif not add:
        print(f"{folder} has keys already. To allow another client, pass --add NAME.")
    for name in add or ():
        print(f"Allowed {name}. Move {add_client(folder, name)} to its machine, and restart the daemon.")
