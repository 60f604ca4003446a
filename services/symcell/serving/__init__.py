"""What all servers share: settings, admission, health, metrics, logs and TLS."""
