"""What a power cut or a failing disk does to a file."""

from pathlib import Path


def _changed(change):
    return lambda file: file.write_bytes(change(file.read_bytes()))


def _flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "lost": Path.unlink,
    "emptied": _changed(lambda content: b""),
    "cut short": _changed(lambda content: content[: len(content) * 2 // 3]),
    "zeroed": _changed(lambda content: bytes(len(content))),
    "zeroed at the end": _changed(lambda content: content[:-200].ljust(len(content), b"\0")),
    "one bit": _changed(_flipped),
}
