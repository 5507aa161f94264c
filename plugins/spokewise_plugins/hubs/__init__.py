"""What hub models, and the plugins tuned for them, have in common."""
