"""KISS framing: a command byte and its data between two markers, with both special bytes escaped."""

_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_MAX_FRAME_BYTES = 1100  # an RNode's longest packet, were every byte escaped


def frame(command: int, data: bytes) -> bytes:
    body = bytes([command]) + data
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Deframer:
    """Finds frames in a byte stream. KISS has no checksum, so garbage can come out as a frame."""

    def __init__(self) -> None:
        self.bad_frames = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        *bodies, partial = (self._partial + data).split(_END)
        self._partial = partial[: _MAX_FRAME_BYTES + 1]
        frames = []
        for body in filter(None, bodies):
            well_escaped = body.count(_ESCAPE) == body.count(_ESCAPED_END) + body.count(_ESCAPED_ESCAPE)
            if well_escaped and len(body) <= _MAX_FRAME_BYTES:
                plain = body.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
                frames.append((plain[0], plain[1:]))
            else:
                self.bad_frames += 1
        return frames
