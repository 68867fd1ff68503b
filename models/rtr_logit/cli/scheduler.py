"""The connection to a Dask scheduler that `--scheduler` names."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

import joblib

from adaptive_rtr.errors import InputError, note, show

#: Seconds that a scheduler has to answer.
TIMEOUT = 3


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Fits within run on that scheduler's workers or, without an address, here."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; run: pip install "dask[distributed]"') from None
    try:
        asyncio.run(_greet(address))
    except Exception as error:  # another kind of server can make Dask raise nearly anything
        cause = f"within {TIMEOUT} s" if isinstance(error, OSError | MemoryError) else f"({error})"
        raise InputError(
            f"no Dask scheduler answered at {show(address)} {cause}; check that "
            "one is running, and give the address that it prints, like tcp://HOST:8786"
        ) from None
    with Client(address) as client, joblib.parallel_config(backend="dask"):
        count = len(client.nthreads())
        note(f"the cluster has {count} worker(s)" + "; waiting for one" * (not count))
        yield


async def _greet(address: str) -> None:
    """Dask's own timeout ends once a port is open, and it then waits for ever on a silent one."""
    from distributed import Security, rpc

    if not address.rpartition(":")[2].strip("/").isdecimal():
        raise ValueError("it has no port")
    arguments = Security().get_connection_args("client")
    async with rpc(address, connection_args=arguments) as scheduler:
        answer = await asyncio.wait_for(scheduler.identity(), TIMEOUT)
    if answer["type"] != "Scheduler":
        raise ValueError(f"a {answer['type'].lower()} did")
