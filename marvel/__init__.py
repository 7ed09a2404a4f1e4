"""Messages and mathematics for radio-inertial navigation."""
