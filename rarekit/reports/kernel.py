"""A Jupyter kernel that always runs on this interpreter."""

from typing import Any

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

KERNELSPEC = {"name": "python3", "language": "python", "display_name": "Python 3"}


class OwnKernel(AsyncKernelManager):
    """Ignores installed kernelspecs: a user's own ``python3`` may not have rarekit."""

    def __init__(self, **settings: Any) -> None:
        settings["kernel_spec_manager"] = KernelSpecManager(kernel_dirs=[])
        super().__init__(**settings)
        if self.has_trait("transport_encryption") and zmq.has("curve"):
            self.transport_encryption = "auto"
