"""Running a template with papermill, in a kernel of this interpreter."""

import asyncio
import contextlib
import logging
import os
import queue
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any, Self

from tflab import errors
from tflab_reports import catalogue

_LONGEST_SOCKET_FOLDER = 90  # bytes: a socket's whole path may have 103 on macOS and 107 on Linux
# Imports make many objects and no garbage. At Python's usual rate, collecting takes a fifth of a report.
_START = "import gc; gc.set_threshold(50_000, 20, 100); import tflab_reports.standard.{name}"
# What is left after the first run is modules. Frozen, they are not looked through after each later run.
_FORGET = (
    "get_ipython().run_line_magic('reset', '-f -s'); "
    "import gc; gc.collect(); gc.get_freeze_count() or gc.freeze()"
)


class Kernel:
    """A Jupyter kernel for runs of one report, one after another. Use it in a `with` block.

    It starts when it is first needed, and afresh after a run that failed.
    """

    def __init__(self, name: str, threads: int) -> None:
        self._name, self._threads = name, threads
        self._cleanup = contextlib.ExitStack()
        self._manager: Any = None
        self._was_used = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stop()

    def _stop(self) -> None:
        self._manager = None
        self._cleanup.close()

    def start(self) -> None:
        """Start it and let it import the report, without waiting for either."""
        if self._manager is not None:
            return
        catalogue.template(self._name)  # refuses an unknown name
        # The kernel is ended by force, which is quicker. So its temporary files go into a folder of ours.
        self._home = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        manager = _new_manager(self._home)
        manager.start_kernel(
            extra_arguments=["--HistoryManager.hist_file=:memory:"],
            env=os.environ | limits | {"TFLAB_WORKERS": str(self._threads), "TMPDIR": self._home},
            cwd=self._home,
            # Errors come back through the notebook. The kernel's own log has only noise.
            stderr=subprocess.DEVNULL,
        )
        self._cleanup.callback(manager.shutdown_kernel, now=True)
        self._client = manager.blocking_client()
        self._client.session.session = uuid.uuid4().hex  # or its replies would go to papermill's client
        self._client.start_channels(iopub=False, stdin=False, hb=False, control=False)
        self._cleanup.callback(self._client.stop_channels)
        self._client.execute(_START.format(name=self._name), silent=True, stop_on_error=False)
        self._manager, self._was_used = manager, False

    def run(self, values: dict[str, Any], folder: Path) -> str:
        """Write the executed notebook, its tables and its figures into `folder`. Returns the page's body."""
        self.start()
        try:
            return _results_of(self._execute(values, folder))
        except BaseException:
            self._stop()
            raise

    def _execute(self, values: dict[str, Any], folder: Path) -> Any:
        import papermill
        from nbclient.exceptions import DeadKernelError
        from nbclient.util import run_sync

        logging.getLogger("papermill").setLevel(logging.ERROR)
        logging.getLogger("papermill.translators").setLevel(logging.ERROR)
        try:
            if self._was_used:
                self._call(_FORGET)
            self._was_used = True
            self._call(f"import os; os.chdir({str(folder)!a})")
            notebook = papermill.execute_notebook(
                _escape_braces(catalogue.template(self._name)),
                _escape_braces(folder / "report.ipynb"),
                values,
                kernel_name="python3",
                progress_bar={"desc": "Report", "leave": False} if sys.stderr.isatty() else False,
                request_save_on_cell_execute=False,
                km=self._manager,
            )
            self._call(f"import os; os.chdir({self._home!a})")  # Windows cannot move a working folder
        except papermill.PapermillExecutionError as error:
            if kind := getattr(errors, error.ename, None):
                raise kind(error.evalue) from None
            raise errors.TflabError(
                f"The {self._name} report failed: {error.ename}: {error.evalue}"
            ) from None
        except DeadKernelError:
            message = f"The {self._name} report's process was killed, perhaps for lack of memory."
            raise errors.TflabError(message) from None
        except KeyboardInterrupt:
            run_sync(_cancel_tasks)()
            raise
        finally:
            while self._manager.clients:  # papermill leaves them open on a kernel that it did not start
                self._manager.clients.pop().stop_channels()
        return notebook

    def _call(self, code: str) -> None:
        """Run code outside the notebook, and wait for it."""
        from nbclient.exceptions import DeadKernelError

        request = self._client.execute(code, silent=True, stop_on_error=False)
        while self._manager.is_alive():
            with contextlib.suppress(queue.Empty):
                reply = self._client.get_shell_msg(timeout=1)
                if reply["parent_header"]["msg_id"] != request:
                    continue
                if (content := reply["content"])["status"] != "ok":
                    raise errors.TflabError(f"The {self._name} report failed: {content.get('evalue')}")
                return
        raise DeadKernelError


async def _cancel_tasks() -> None:
    """End what still waits for an interrupted cell. It would print a traceback once the kernel is gone."""
    tasks = [task for task in asyncio.all_tasks() if task is not asyncio.current_task()]
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def _new_manager(folder: str) -> Any:
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import KernelManager

    class Manager(KernelManager):
        clients: list[Any]

        def client(self, **options: Any) -> Any:
            self.clients.append(super().client(**options))
            return self.clients[-1]

    manager = Manager(
        kernel_name="python3",
        # With no folders to search, the kernel is this interpreter, whichever `python3` is registered.
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        client_class="jupyter_client.asynchronous.AsyncKernelClient",
        connection_file=str(Path(folder) / "kernel.json"),
        **_connection(folder),
    )
    manager.clients = []
    return manager


def _connection(folder: str) -> dict[str, str]:
    """Sockets in a private folder where that is possible, and otherwise Jupyter's usual local ports."""
    is_usable = os.name == "posix" and len(os.fsencode(folder)) <= _LONGEST_SOCKET_FOLDER
    return {"transport": "ipc", "ip": str(Path(folder) / "kernel")} if is_usable else {}


def _escape_braces(path: Path) -> str:
    """papermill treats a path as a format string."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _results_of(notebook: Any) -> str:
    """What the cells showed, without the code. nbconvert's own pages load scripts from the network."""
    parts = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            from nbconvert.filters import markdown2html  # slow to import, and seldom needed

            parts.append(markdown2html(cell.source))
        shown = [output.get("data", {}) for output in cell.get("outputs", [])]
        parts += [data["text/html"] for data in shown if "text/html" in data]
    return "\n".join(parts)
