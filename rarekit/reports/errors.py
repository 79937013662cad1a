"""The error of a report that started and did not finish."""

ENDED_EARLY = "The code called sys.exit before the report was finished."


class ReportError(RuntimeError):
    """A run failed. `details` holds the kernel's traceback, if there is one."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details
