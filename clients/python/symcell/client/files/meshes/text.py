"""Text meshes as people save them, made fit for meshio's readers."""


def tidied(text: bytes) -> bytes:
    """Text without carriage returns, blank lines, tabs, or spaces at the ends of lines."""
    lines = (line.strip() for line in text.replace(b"\t", b" ").splitlines())
    return b"\n".join(filter(None, lines)) + b"\n"
