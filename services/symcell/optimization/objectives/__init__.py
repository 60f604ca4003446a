"""What a run aims at, and its loss on a working mesh. It holds arrays, and no messages."""
