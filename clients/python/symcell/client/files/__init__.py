"""Every reader and writer of users' files. Nothing here needs a server."""
