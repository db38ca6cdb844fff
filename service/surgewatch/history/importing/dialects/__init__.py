"""The files of programs that do not write a plain table. Each module here turns one kind into one."""

from collections.abc import Sequence

from surgewatch.history.importing.column_names import Matcher
from surgewatch.history.importing.dialects import diver, epanet, historians, labview
from surgewatch.history.importing.options import LogOptions
from surgewatch.history.importing.tables import Table


def begins(views: Sequence[Table]) -> bool:
    """Whether these rows open a download that has no ordinary header."""
    return diver.begins(views) or labview.begins(views)


class Dialects:
    """For the downloads of one file, in their order."""

    def __init__(self, matcher: Matcher, options: LogOptions) -> None:
        self._matcher, self._options = matcher, options
        self._segments = labview.Segments(options)

    def plain(self, views: Sequence[Table]) -> tuple[Sequence[Table], LogOptions]:
        """The ways to see a download as a plain table, and the options with which to read it."""
        found = (
            self._segments.plain(views)
            or diver.plain(views, self._matcher, self._options)
            or epanet.plain(views, self._matcher, self._options)
        )
        if found:
            return [found[0]], found[1]
        return [historians.plain(view) for view in views], self._options
