"""A Jupyter kernel that always runs on this interpreter."""

from typing import Any

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

KERNELSPEC = {"name": "python3", "language": "python", "display_name": "Python 3"}


class OwnKernel(AsyncKernelManager):
    """Ignores installed kernelspecs: a user's own ``python3`` may not have rarekit."""

    def __init__(self, **settings: Any) -> None:
        settings["kernel_spec_manager"] = KernelSpecManager(kernel_dirs=[])
        super().__init__(**settings)
        self._clients: list[Any] = []
        if self.has_trait("transport_encryption") and zmq.has("curve"):
            self.transport_encryption = "auto"

    def client(self, **settings: Any) -> Any:
        self._clients.append(super().client(**settings))
        return self._clients[-1]

    def abort(self) -> None:
        """Kill the process, from any thread. Whoever is waiting on it then gets an error."""
        if process := getattr(self.provisioner, "process", None):
            process.kill()

    def close(self) -> None:
        for client in self._clients:
            client.stop_channels()
        if self.has_kernel:
            run_sync(self.shutdown_kernel)(now=not run_sync(self.is_alive)())
