"""Writing an ONNX graph, node by node.

The `onnx` package would take longer to import than a song takes to tag, and a graph needs only
five of its messages. The field numbers are those of onnx.proto.
"""

import struct

import numpy as np

_IR_VERSION, _OPSET = 8, 17
_DATA_TYPES = {"float32": 1, "int64": 7}
_ATTRIBUTE_FLOAT, _ATTRIBUTE_INT, _ATTRIBUTE_INTS = 1, 2, 7

Attribute = float | int | tuple[int, ...]


class Graph:
    """Values are passed around by name. An array among a node's inputs becomes a constant."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def input(self, name: str, rank: int) -> str:
        self._parts.append(_field(11, _value_info(name, rank)))
        return name

    def output(self, name: str, value: str, rank: int) -> None:
        self._parts.append(_field(1, _field(1, value) + _field(2, name) + _field(4, "Identity")))
        self._parts.append(_field(12, _value_info(name, rank)))

    def __call__(self, operator: str, *inputs: str | np.ndarray, **attributes: Attribute) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = f"{operator}_{len(self._parts)}"
        node = b"".join(_field(1, name) for name in names) + _field(2, output) + _field(4, operator)
        node += b"".join(_field(5, _attribute(*item)) for item in attributes.items())
        self._parts.append(_field(1, node))
        return output

    def serialise(self) -> bytes:
        graph = b"".join([_field(2, "instrec"), *self._parts])
        return _field(1, _IR_VERSION) + _field(8, _field(2, _OPSET)) + _field(7, graph)

    def _constant(self, array: np.ndarray) -> str:
        name = f"constant_{len(self._parts)}"
        tensor = b"".join(_field(1, size) for size in array.shape)
        tensor += _field(2, _DATA_TYPES[array.dtype.name]) + _field(8, name)
        self._parts.append(_field(5, tensor + _field(9, array.tobytes())))
        return name


def _value_info(name: str, rank: int) -> bytes:
    """A float32 tensor whose sizes are all open."""
    shape = _field(1, b"") * rank
    return _field(1, name) + _field(2, _field(1, _field(1, 1) + _field(2, shape)))


def _attribute(name: str, value: Attribute) -> bytes:
    if isinstance(value, float):
        return _field(1, name) + b"\x15" + struct.pack("<f", value) + _field(20, _ATTRIBUTE_FLOAT)
    if isinstance(value, int):
        return _field(1, name) + _field(3, value) + _field(20, _ATTRIBUTE_INT)
    values = b"".join(_field(8, each) for each in value)
    return _field(1, name) + values + _field(20, _ATTRIBUTE_INTS)


def _field(number: int, value: int | str | bytes) -> bytes:
    """One field in protobuf's wire format: a varint, or bytes behind their length."""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
