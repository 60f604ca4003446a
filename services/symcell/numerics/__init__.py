"""What the numerical modules of all services share. It knows nothing of messages or servers."""
