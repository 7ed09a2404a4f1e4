"""The LoRa link that carries fixes from the terminal to the vehicle."""
