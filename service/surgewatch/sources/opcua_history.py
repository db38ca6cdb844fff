"""Reading a server's own history of a node."""

from collections.abc import AsyncIterator, Sequence
from datetime import timedelta

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds

from surgewatch.sources.opcua_client import EPOCH, microseconds, read_attribute

_HISTORY_READ_BIT = 1 << ua.AccessLevel.HistoryRead


async def have_history(client: Client, nodes: Sequence[ua.NodeId]) -> list[bool]:
    levels = await read_attribute(client, nodes, AttributeIds.AccessLevel)
    recording = await read_attribute(client, nodes, AttributeIds.Historizing)
    return [
        bool(flag or (isinstance(level, int) and level & _HISTORY_READ_BIT))
        for level, flag in zip(levels, recording, strict=True)
    ]


async def read_history(
    client: Client, node: ua.NodeId, start_us: int, end_us: int, page_size: int
) -> AsyncIterator[list[ua.DataValue]]:
    """Pages of the values between two times, oldest first."""
    continuation = None
    while True:
        details = ua.ReadRawModifiedDetails(
            IsReadModified=False,
            StartTime=EPOCH + timedelta(microseconds=start_us),
            EndTime=EPOCH + timedelta(microseconds=end_us),
            NumValuesPerNode=page_size,
            ReturnBounds=False,
        )
        request = ua.HistoryReadParameters(
            HistoryReadDetails=details,
            TimestampsToReturn=ua.TimestampsToReturn.Source,
            ReleaseContinuationPoints=False,
            NodesToRead=[ua.HistoryReadValueId(NodeId=node, ContinuationPoint=continuation)],
        )
        (result,) = await client.uaclient.history_read(request)
        if result.StatusCode.is_bad():
            result.StatusCode.check()
        page = getattr(result.HistoryData, "DataValues", None) or []
        yield page
        continuation = result.ContinuationPoint
        if not continuation:
            # Some servers cut the answer at the page size and offer no way to go on.
            last_us = microseconds(page[-1].SourceTimestamp) if len(page) >= page_size else None
            if last_us is None or not start_us < last_us < end_us:
                return
            start_us = last_us
