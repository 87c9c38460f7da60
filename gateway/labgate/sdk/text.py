"""Text files as people really save them."""

import codecs


def decode_text(data: bytes) -> str:
    """Reads UTF-8 and UTF-16, with or without a byte order mark, and else Windows-1252. Lines end in LF."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif len(data) > 1 and data[:2].count(0) == 1:  # The first character is ASCII, in two bytes.
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    # Ctrl-Z is the end-of-file mark of old DOS programs.
    return text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
