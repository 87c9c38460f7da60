"""Things on a link that are not what a driver expects."""

from labgate.sdk.simulation import Simulator


def with_parity(data, framing):
    """How a 7-bit instrument's bytes look to a port at 8N1."""
    bit = {"7E1": lambda byte: byte.bit_count() % 2, "7O1": lambda byte: 1 - byte.bit_count() % 2}
    return bytes(byte | bit.get(framing, lambda byte: 1)(byte) << 7 for byte in data)


class Loopback(Simulator):
    def __init__(self, behind=None):
        super().__init__()
        self.behind = behind

    def step(self, received, seconds):
        return received + (self.behind.step(received, seconds) if self.behind else b"")


class Streaming(Simulator):
    def __init__(self, frame):
        super().__init__()
        self.frame, self.received, self._due = frame, b"", 0

    def step(self, received, seconds):
        self.received += received
        self._due -= seconds
        if self._due > 0:
            return b""
        self._due = 0.1
        return self.frame


class Answering(Simulator):
    def __init__(self, replies, otherwise=b"", end=b"\n"):
        super().__init__()
        self.replies, self.otherwise, self.command_end = replies, otherwise, end

    def answer(self, command):
        self.send(self.replies.get(command, self.otherwise))

    def split(self, received):
        """Strict, so that what is left over from another query spoils the next."""
        *commands, rest = received.split(self.command_end)
        return [each.removesuffix(b"\r").decode("latin-1") for each in commands], rest
