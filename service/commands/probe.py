"""The health check of a container without a port: `python -m service.commands.probe ROLE`."""

import socket
import sys
from typing import get_args

from service.commands.startup import fail, load_settings, opening
from service.jobs.heartbeats import Role, count_alive


def main(arguments: list[str]) -> None:
    roles: tuple[Role, ...] = get_args(Role)
    role = next((role for role in roles if arguments == [role]), None)
    if role is None:
        fail(f"name one role: {' or '.join(roles)}.")
    with opening(load_settings()) as database, database.read() as connection:
        if not count_alive(connection, role, socket.gethostname()):
            fail(f"no {role} on this host has reported to the database lately.")


if __name__ == "__main__":
    main(sys.argv[1:])
