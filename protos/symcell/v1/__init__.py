"""The symcell.v1 API: generated messages and stubs, the array codec, and spec defaults."""
