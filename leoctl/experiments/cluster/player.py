"""The process that carries out one order. Its arguments are a scratch folder and the worker's name."""

import os
import pickle
import shutil
import signal
import sys
import threading
import time
import traceback
import zlib
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from emulation.processes import rpc
from emulation.runner import interrupts
from mgmt_plane.errors import InputError, RunError

ORDERLY_WITHIN_S = 20


def _follow(worker: Connection) -> None:
    """The worker sends nothing after the order, so anything to read is the end of its socket."""
    worker.poll(None)
    while True:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(ORDERLY_WITHIN_S)


def _main() -> None:
    scratch, name, worker = Path(sys.argv[1]), sys.argv[2], rpc.parent()

    def say(message: object) -> None:
        with suppress(OSError):
            worker.send(message)

    failure, answer = None, None
    with interrupts() as signals:
        try:
            order = pickle.loads(zlib.decompress(worker.recv_bytes()))
            threading.Thread(target=_follow, args=(worker,), daemon=True).start()
            answer = order(scratch, name, say)
        except (InputError, RunError) as error:
            failure = str(error)
        except (KeyboardInterrupt, EOFError):
            failure = "it was stopped by a signal"
        except Exception as error:
            traceback.print_exc()
            failure = f"{type(error).__name__}: {error}"
        finally:
            signals.ignoring = True
            shutil.rmtree(scratch, ignore_errors=True)
        say((failure, answer))
        os._exit(0)  # Before the usual handlers are back, and whatever threads a user's solver has left.


if __name__ == "__main__":
    _main()
