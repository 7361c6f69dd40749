"""Running an LV2 plug-in on samples or MIDI events, faster than real time.

Debian's hosts need an audio server, or lack the worker that these plug-ins ask for. The structures
are those of lv2.h and of its urid, worker, options and atom extensions.
"""

import ctypes
import struct
from collections.abc import Sequence
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_uint32, c_void_p
from pathlib import Path

import numpy as np

BLOCK = 256
_EXTENSIONS = b"http://lv2plug.in/ns/ext/"
_ATOM_BYTES = 1 << 16
_Map = CFUNCTYPE(c_uint32, c_void_p, c_char_p)
_Message = CFUNCTYPE(c_int, c_void_p, c_uint32, c_void_p)


class _Descriptor(ctypes.Structure):
    _fields_ = (
        ("uri", c_char_p),
        ("instantiate", CFUNCTYPE(c_void_p, c_void_p, c_double, c_char_p, c_void_p)),
        ("connect_port", CFUNCTYPE(None, c_void_p, c_uint32, c_void_p)),
        ("activate", CFUNCTYPE(None, c_void_p)),
        ("run", CFUNCTYPE(None, c_void_p, c_uint32)),
        ("deactivate", c_void_p),
        ("cleanup", c_void_p),
        ("extension_data", CFUNCTYPE(c_void_p, c_char_p)),
    )


class _Worker(ctypes.Structure):
    _fields_ = (
        ("work", CFUNCTYPE(c_int, c_void_p, _Message, c_void_p, c_uint32, c_char_p)),
        ("work_response", CFUNCTYPE(c_int, c_void_p, c_uint32, c_char_p)),
    )


class Plugin:
    """The first plug-in of a library. `ports` names its ports in the order of their indices.

    `self.ports` has an array for each: a control's value is its first element. The two that are
    named `control` and `notify` carry events.
    """

    def __init__(self, library: Path, ports: Sequence[str], sample_rate: int) -> None:
        self._uris: dict[bytes, int] = {}
        self._jobs: list[bytes] = []
        self._responses: list[bytes] = []
        self._respond = self._into(self._responses)
        self._callbacks = _Map(lambda _, uri: self._id(uri)), self._into(self._jobs)
        self._block = ctypes.c_int32(BLOCK)
        key, kind = (self._id(_EXTENSIONS + n) for n in (b"buf-size#maxBlockLength", b"atom#Int"))
        option = struct.pack("iIIIIP", 0, 0, key, 4, kind, ctypes.addressof(self._block))
        handles = (struct.pack("PP", 0, ctypes.cast(f, c_void_p).value) for f in self._callbacks)
        features = dict(zip((b"urid#map", b"worker#schedule"), handles, strict=True))
        features |= {b"options#options": option + bytes(32), b"buf-size#boundedBlockLength": b""}
        self._features = [(c_char_p * 2)(_EXTENSIONS + uri, data) for uri, data in features.items()]
        listed = (c_void_p * (len(features) + 1))(*map(ctypes.addressof, self._features))

        find = ctypes.CDLL(str(library)).lv2_descriptor
        find.restype = POINTER(_Descriptor)
        self._plugin = plugin = find(0).contents
        self._handle = plugin.instantiate(find(0), sample_rate, bytes(library.parent), listed)
        if not self._handle:
            raise SystemExit(f"{library} did not start.")
        self._worker = _Worker.from_address(
            plugin.extension_data(_EXTENSIONS + b"worker#interface")
        )
        self.ports = {name: np.zeros(_ATOM_BYTES // 4, np.float32) for name in ports}
        for index, port in enumerate(self.ports.values()):
            plugin.connect_port(self._handle, index, port.ctypes.data)
        if plugin.activate:
            plugin.activate(self._handle)

    def run(self, midi: Sequence[bytes] = ()) -> None:
        """Compute `BLOCK` samples, with these messages of three bytes at their start."""
        kind = self._id(_EXTENSIONS + b"midi#MidiEvent")
        events = b"".join(struct.pack("qII8s", 0, 3, kind, message) for message in midi)
        sequence = self._id(_EXTENSIONS + b"atom#Sequence")
        for name, size, body in (
            ("control", len(events), events),
            ("notify", _ATOM_BYTES - 16, b""),
        ):
            atom = struct.pack("IIII", 8 + size, sequence, 0, 0) + body
            self.ports[name].view(np.uint8)[: len(atom)] = np.frombuffer(atom, np.uint8)
        self._plugin.run(self._handle, BLOCK)
        while self._jobs:
            job = self._jobs.pop(0)
            self._worker.work(self._handle, self._respond, None, len(job), job)
        while self._responses:
            response = self._responses.pop(0)
            self._worker.work_response(self._handle, len(response), response)

    def _id(self, uri: bytes) -> int:
        return self._uris.setdefault(uri, len(self._uris) + 1)

    @staticmethod
    def _into(messages: list[bytes]) -> object:
        return _Message(lambda _, size, data: messages.append(ctypes.string_at(data, size)) or 0)
