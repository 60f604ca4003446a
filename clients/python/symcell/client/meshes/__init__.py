"""Operations on a mesh's arrays. Nothing here reads a file or calls a server."""
