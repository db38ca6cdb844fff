"""The part of the Sparkplug B payload that carries numbers. Protobuf skips the fields that are not described here."""

import functools
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from surgewatch.site.samples import Quality
from surgewatch.sources.batch import BadValueError, single_precision
from surgewatch.sources.payload import parse_quality

_SCHEMA = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "[Metric]"), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "bytes_value": (16, "bytes"),
    },
    "PropertySet": {"keys": (1, "[bytes]"), "values": (2, "[PropertyValue]")},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64"), "string_value": (8, "bytes")},
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED_BITS = {5: 8, 6: 16, 7: 32, 8: 64}
_ARRAYS = dict(enumerate(("<i1", "<i2", "<i4", "<i8", "<u1", "<u2", "<u4", "<u8", "<f4", "<f8"), start=22))
_BOOLEAN, _BOOLEAN_ARRAY = 11, 32


@functools.cache
def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    kinds = descriptor_pb2.FieldDescriptorProto
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for field_name, (number, declared) in fields.items():
            kind = declared.strip("[]")
            label = kinds.LABEL_OPTIONAL if kind == declared else kinds.LABEL_REPEATED
            field = message.field.add(name=field_name, number=number, label=label)
            if kind in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = kinds.Type.Value(f"TYPE_{kind.upper()}")
            if field_name.endswith("_value"):
                field.oneof_index = 0
        if "int_value" in fields:
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode_payload(data: bytes) -> Any:
    try:
        return _payload_class().FromString(data)
    except DecodeError:
        raise BadValueError("it is not a Sparkplug B payload") from None


def rebirth_request(time_us: int) -> bytes:
    payload = _payload_class()(timestamp=time_us // 1000)
    payload.metrics.add(name=b"Node Control/Rebirth", timestamp=time_us // 1000, datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())


def metric_value(metric: Any, datatype: int) -> object:
    """A number, a list of numbers, text or None. `datatype` is the birth's, since data messages may leave it out."""
    field = metric.WhichOneof("value")
    if metric.is_null:
        return None
    if field is None:
        raise BadValueError("it holds no number; data sets and templates are not read")
    value = getattr(metric, field)
    if field in ("int_value", "long_value"):
        return _integer(value, datatype, 32 if field == "int_value" else 64)
    if field == "float_value":
        return single_precision([value])[0]
    if field == "bytes_value":
        return _array(value, datatype)
    return value.decode(errors="replace") if field == "string_value" else value


def _integer(value: int, datatype: int, field_bits: int) -> int:
    """Signed integers travel in unsigned fields, with or without their sign extended.

    >>> _integer(0xFFFFFFE9, 1, 32), _integer(0xE9, 1, 32), _integer(0xE9, 5, 32)
    (-23, -23, 233)
    """
    bits = _SIGNED_BITS.get(datatype) or _UNSIGNED_BITS.get(datatype)
    if bits is None:
        if value >= 2**7:
            raise BadValueError("the sign of an integer is unknown without the type that a birth gives")
        return value
    bits = min(bits, field_bits)
    value &= 2**bits - 1
    return value - 2**bits if datatype in _SIGNED_BITS and value >> (bits - 1) else value


def _array(data: bytes, datatype: int) -> list[float]:
    if datatype == _BOOLEAN_ARRAY and 0 < (count := int.from_bytes(data[:4], "little")) <= 8 * (len(data) - 4):
        values = np.unpackbits(np.frombuffer(data, np.uint8, offset=4), count=count)
    elif datatype in _ARRAYS and len(data) % np.dtype(_ARRAYS[datatype]).itemsize == 0:
        values = np.frombuffer(data, _ARRAYS[datatype])
    else:
        raise BadValueError(f"{len(data)} bytes of type {datatype} are not an array of numbers")
    return single_precision(values.tolist()) if values.dtype == np.float32 else list(values.tolist())


def metric_quality(metric: Any) -> Quality:
    if metric.HasField("properties"):
        for key, mark in zip(metric.properties.keys, metric.properties.values, strict=False):
            if key.lower() == b"quality" and (field := mark.WhichOneof("value")):
                value = getattr(mark, field)
                return parse_quality(value.decode(errors="replace") if isinstance(value, bytes) else value)
    return Quality.GOOD
