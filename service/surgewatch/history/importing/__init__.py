"""Files from loggers, historians and spreadsheets."""

from surgewatch.history.importing.log import Log, import_logs, load_log, read_log
from surgewatch.history.importing.options import LogOptions

__all__ = ["Log", "LogOptions", "import_logs", "load_log", "read_log"]
