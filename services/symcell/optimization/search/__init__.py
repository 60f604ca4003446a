"""The design loop, and the rules that steer it. It holds arrays, and no messages."""
