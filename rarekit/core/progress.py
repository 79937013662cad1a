"""The progress bar."""

import sys
import time
from typing import Any

_DELAY_SECONDS = 2.0


class Progress:
    """Evaluations done against those expected, shown once a run has lasted a while."""

    def __init__(self, wanted: bool | None) -> None:
        self._enabled = _someone_is_watching() if wanted is None else wanted
        self._leave = bool(wanted)
        self._opens = time.monotonic() + (0 if wanted else _DELAY_SECONDS)
        self._bar: Any = None
        self.expected = 0
        self.note = ""

    def show(self, done: int) -> None:
        if not self._enabled or time.monotonic() < self._opens:
            return
        if self._bar is None:
            from tqdm import tqdm

            # A notebook paints stderr red, and keeps the band after the bar has gone.
            stream = sys.stderr if _kernel() is None else sys.stdout
            self._bar = tqdm(
                initial=done, unit=" evaluations", unit_scale=True, leave=self._leave, file=stream
            )
        self._bar.total = self.expected if self.expected >= done else None
        self._bar.set_postfix_str(self.note, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _kernel() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def _someone_is_watching() -> bool:
    if (kernel := _kernel()) is not None:
        # Batch runners such as papermill and nbval refuse input, and want no bars in their output.
        return getattr(kernel, "_allow_stdin", True)
    return sys.stderr is not None and sys.stderr.isatty()
